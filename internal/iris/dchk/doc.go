// Package dchk is the domain availability check (RFC 5144).
//
// [Type] is an iris.RegistryType. It has no state: it asks package registry whether a name is
// taken, and writes the status.
package dchk
