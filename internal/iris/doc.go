// Package iris is the core of IRIS (RFC 3981) and what its transports share
// (RFC 4991). It stands between the transports and the registry types, which
// know nothing of each other.
//
// An [Endpoint] is one socket's state, and outlives reloads. It points to the current [Server],
// which never changes and has a [Site] for each directive. A transport (lwz, lw or xpc) takes a
// document off the wire and gives it to an [Exchange]. That picks the Site, and has a
// [RegistryType] (dchk or ereg) write the results to a [Reply].
//
// An Exchange is for one goroutine, which reuses its buffers: a response is valid until the next
// request.
package iris
