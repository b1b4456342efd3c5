// Package secondary fetches a zone from its primaries (RFC 5936, RFC 1995) and keeps a copy.
//
// [Client.Refresh] asks by IXFR or AXFR, signed with a [Key] if there is one, and returns a
// [Version]. The layer that it was given stays as it is, so a broken transfer changes nothing.
// [Save] and [Client.Restore] keep a Version in the state file. When to ask is up to package
// authority.
//
// refresh.go asks several primaries so that a silent one delays no other, and client.go reads
// what one of them sends. [Timers] are the SOA's intervals.
//
// stream.go reads the messages itself, because miekg/dns refuses the unsigned ones that may stand
// between signed ones (RFC 8945 §5.3.1).
package secondary
