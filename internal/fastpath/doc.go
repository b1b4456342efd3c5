// Package fastpath answers ordinary queries straight from a socket, in batches and
// without allocating, and hands all others to a normal DNS server.
//
// # Types
//
// A [Listener] is one UDP socket for each core, on an address that CoreDNS has bound too. Named
// clients get as many again, and a program in the kernel sorts the datagrams by their source.
// Each socket has a [Responder], which decodes a packet, lets the [Router] pick the server
// block's [Route], and has package answer decide. What it cannot decode, or is told to
// pass on, goes to a [Chain]. What it answers is recorded in the [Meters] that CoreDNS's plugins
// would have used. [Probe] tells beforehand whether the kernel can do all this.
//
// A Chain keeps a queue for each zone, and feeds CoreDNS's plugins no faster than they answer.
// CoreDNS's own UDP sockets are read through one too, so overload is handled alike on both paths.
//
// The decoder is our own because miekg/dns allocates for every name and record. It takes
// only the plainest queries, and a fuzz target holds it to what the chain does with them.
//
// # Memory
//
// A Router never changes, and a reload swaps it whole. A Responder belongs to one goroutine.
// A packet is valid only until its reply is written, so one that is queued is copied.
package fastpath
