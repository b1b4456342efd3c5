// Package xpc is IRIS-XPC (RFC 4992): IRIS in blocks of chunks over TCP or TLS.
//
// A [Block] is one request or response, made of a [Part] for each type of chunk. A [Server] accepts
// connections within its [Limits], and runs a session for each in a goroutine of its own.
// identity.go says what a client's certificate or SASL proves.
package xpc
