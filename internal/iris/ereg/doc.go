// Package ereg is the ENUM registry type (RFC 4414).
//
// [Type] is an iris.RegistryType, and has no state. query.go turns a search's XML into a call of
// package registry, and result.go writes the entities that come back. What a client may see is
// decided there, never here.
package ereg
