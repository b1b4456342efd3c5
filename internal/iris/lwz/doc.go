// Package lwz is IRIS-LWZ (RFC 4993): IRIS in single UDP packets.
//
// A [Request] and a [Response] are the two kinds of packet, each with a [Header]. Once parsed, they
// point into the packet. A [Responder] answers requests for an iris.Endpoint. It is for one
// goroutine, and reuses its buffers.
package lwz
