// Package sip is a stateless redirect server (RFC 3261 §8.2.7, §8.3). It answers an INVITE
// for a telephone number with that number's routes. It is no proxy, and keeps no calls.
//
// # Types
//
// An [Endpoint] is one socket's state, and outlives reloads. It points to the current
// [Service], which says where routes come from and who may ask. [Endpoint.ServeDatagrams] and
// [Endpoint.ServeStreams] read a socket, and count each message's [Outcome].
//
// A message takes three steps. request.go has sipgo cut it into headers, redirect.go decides
// on a status and the contacts, and reply.go writes them. The routes come from package
// resolver, so they are those that the same client would derive from DNS.
//
// sipgo's parsers for single headers are not used. A reply must repeat those headers
// unchanged, and they would rewrite or refuse some valid ones.
//
// # Memory
//
// A Service never changes. Nothing is kept from one message to the next, so memory
// does not grow with the load.
package sip
