// Package lw is IRIS-LW (draft-newton-iris-lightweight-00), the draft that preceded
// IRIS-LWZ: one gzipped XML document in each UDP packet.
//
// [Is] tells its packets from those of IRIS-LWZ on the same port. A [Responder] answers them. It is
// for one goroutine, and reuses its buffers.
package lw
