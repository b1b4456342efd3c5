// Package rdap answers RDAP queries (RFC 9082) with the objects of RFC 9083. It knows of HTTP
// only the status codes.
//
// [Answer] takes a query's path and a registry.View, and returns a [Response] that is ready for
// encoding/json. All that it knows of an entity comes from registry's Entity.Values, so it cannot
// show more than IRIS does. It declares what is withheld there as redacted (RFC 9537).
//
// A Response belongs to its caller. Answer may be called from any goroutine, each with its own View.
package rdap
