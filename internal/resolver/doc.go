// Package resolver is the combined user and carrier ENUM resolver of
// draft-haberler-carrier-enum-01 §6, RFC 5527 and RFC 6116.
//
// A [Resolver] finds a number's name in the user tree or a branch, follows its rules, and returns
// each [Route]. It asks through a [Stub], which talks to the DNS servers that it is given.
//
// [Resolver.Over] asks the zones of this process instead, for the HTTP and SIP fronts. A [Report]
// is a result as JSON has it.
//
// A Resolver remembers the branch location records that it has found for as long as it lives.
package resolver
