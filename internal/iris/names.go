// Package iris is the core of IRIS (RFC 3981) and what its transports share
// (RFC 4991). It stands between the transports and the registry types, which
// know nothing of each other.
package iris

// Namespaces. That of a registry type is URNPrefix and its short name.
const (
	URNPrefix          = "urn:ietf:params:xml:ns:"
	Namespace          = URNPrefix + "iris1"
	TransportNamespace = URNPrefix + "iris-transport"
)
