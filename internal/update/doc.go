// Package update decides RFC 2136 updates. It does no I/O.
//
// Accepted updates form a layer of their own. Each RRset in it hides that type in the
// master file and the tables; once it has no records left, they answer again.
//
// [Apply] checks one message against a snapshot and each [Grant] of its key. It returns a [Result]
// with a new layer, or a [Refusal]. The snapshot stays as it is; package authority stores and
// publishes the Result.
package update
