// Package udp answers datagrams in batches, each from the address that it was sent to.
//
// A [Conn] wraps a bound socket, and [Conn.Serve] calls a [Handler] for each datagram with its
// [Peer]. On Linux it reads and writes up to 32 datagrams in one system call.
//
// Serve owns all buffers and reuses them, so a Handler must copy what it wants to keep.
package udp
