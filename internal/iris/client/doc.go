// Package client asks IRIS servers: it finds them, picks a transport, and reads what they answer.
//
// A [Request] is a [Query] for an [Authority]. A [Client] finds that authority's [Endpoint] values
// in the DNS (RFC 3958), tries them in turn, and returns a [Reply] with the answers and their
// records.
//
// Replies come from strangers, so each has a limit on its size and is parsed by package xmltree.
package client
