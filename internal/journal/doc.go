// Package journal keeps every accepted change of a zone on disk, and finds those that bear on a number.
// Package history turns them into answers.
//
// # Writing
//
// A change is first encoded as a [Draft], which takes no lock and bounded memory. Under the zone's
// lock, [Journal.Append] writes the drafts and returns a position. The caller saves that in the
// same transaction of the state file as the change itself, and then calls [Journal.Commit] or
// [Journal.Abort]. Append does not wait for the disk: what it has written outlives the process,
// but not a power failure.
//
// At a start, [Open] compares the files with the saved position. What lies past it was never served,
// and is cut off. If the files end before it, a [Gap] is noted. No fault of the journal ever stops
// a start or a change.
//
// # Files
//
// The journal is a folder of segments (segment.go), each a series of frames (frame.go). A frame holds
// an [Entry] (entry.go). Only the newest segment is written to, and the oldest are deleted whole.
// Each finished segment has an index (index.go) of its keys (keys.go), so a search reads little.
package journal
