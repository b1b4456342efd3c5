package iris

// Namespaces. That of a registry type is URNPrefix and its short name.
const (
	URNPrefix          = "urn:ietf:params:xml:ns:"
	Namespace          = URNPrefix + "iris1"
	TransportNamespace = URNPrefix + "iris-transport"
)
