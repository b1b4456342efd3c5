// Package registry holds registration data, joins it with the zones, and
// decides who may see what. It knows no XML and does no I/O.
//
// An [Entity] is an ENUM domain, a contact, a host or the like. Its [Kind] lists each [Field] that
// it may have. [Data] is all entities with their indexes, and [Zones] is the zones of one server
// block.
//
// A [View] joins the two for one level of [Access]. Every lookup and search goes through a View, so
// privacy is decided in one place.
//
// Data and Zones never change once they are in use, and any number of goroutines may read them.
package registry
