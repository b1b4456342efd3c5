// Package state keeps on disk what a zone's files do not hold: accepted updates,
// the served serial, the history for IXFR, and copies of data that came over the network.
//
// Each zone has one bbolt file. Every value ends in a checksum over its key and
// itself.
//
// [Open] verifies the file and returns a [Store], which one process at a time may have. [Served] is
// the serial, with a fingerprint of what it stands for. A [Copy] is a list of chunks whose content
// only its user knows, and so is a [Step] of the history.
//
// [Backup] copies a file. If a server has it, that server sends the copy: see [Store.ServeBackups].
// A Store gives back free space by itself, by replacing its file in the background.
//
// Each write is one transaction, and is on disk when the call returns.
//
// # Format
//
// Numbers are 64-bit big-endian, records are in uncompressed wire form, and every value but "format"
// ends in a CRC-32C of its key and itself. Format 4 has the buckets below.
//
// "meta" has these keys:
//
//	format         the format version, as text
//	served         the serial, and a hash of the records of the files behind it
//	changed        when the records last changed, in Unix seconds
//	sources        JSON with a "format" of its own: each source's name, a hash of its settings,
//	               its copies and its hold; earlier releases ignore it
//	raised         what this server has added to the serial of a zone on PostgreSQL, if not 0
//	journal        where the journal ends, a hash of the zone's layout, the databases' commits,
//	               the serial and the fingerprint
//	updated-names  how many keys "updates" has
//	confirmed      when a primary last vouched for the copy, in Unix seconds
//
// "updates" maps an owner name to the octet 255 and then its records. A record of type 0 is a mask:
// its data is a type that is deleted from the master file.
//
// "copies" has a bucket for each copy, whose name ends in its CRC. There, "head" has the first chunk's
// number, the end, and the octets of the whole version and of the changes. A chunk's number maps to a part
// of a whole version, or to one change. If that starts with the octet 255, the rest is one block of S2.
// A chunk is compressed if it has 256 KiB or more and shrinks to half.
//
// "tables" has a bucket for each table that is written over HTTP, whose name ends in its CRC. A row's key
// is its first and last number, four bits a digit and then the length. Its value is the row's time as a
// varint, and then its token and each column's name and cell, each with its length in front. "writes" has
// the count and the time of the writes, and "joins" the accepted rows of the joined files.
//
// "history", if there is any, maps a step's number and a part's, in 32 bits, to up to 16 KiB of the step:
// the octet 1, the hash of the version that it leads to, and its records in the order of an IXFR.
// A step of one SOA says that this serial has named two contents.
//
// # Earlier formats
//
// A file keeps the lowest format that can hold its data, so that an earlier release can open it.
//
// Format 3 has no written rows. Format 2, which a new file has, also has no compressed chunks.
//
// Format 1 also lacks the octet 255 and the masks in "updates", and an updated name hides all that the
// master file and the tables have there. Such a file opens as it is, and becomes format 2 with the first
// update that stores records. Each of its names keeps hiding all other types until an update changes it.
package state
