package rdap

import "net/netip"

// MediaType is the content type of every response.
const MediaType = "application/rdap+json"

// Response is the topmost JSON object: a domain, a name server, an entity, help or an error.
type Response struct {
	Conformance []string `json:"rdapConformance"`
	object
	Notices  []remark    `json:"notices,omitempty"`
	Redacted []redaction `json:"redacted,omitempty"`

	// ErrorCode is the HTTP status of an error, and else 0.
	ErrorCode   int      `json:"errorCode,omitempty"`
	Title       string   `json:"title,omitempty"`
	Description []string `json:"description,omitempty"`
}

// An object has the members of all three classes (RFC 9083 §5), which share most of them.
type object struct {
	Class       string       `json:"objectClassName,omitempty"`
	Handle      string       `json:"handle,omitempty"`
	LDHName     string       `json:"ldhName,omitempty"`
	UnicodeName string       `json:"unicodeName,omitempty"`
	Roles       []string     `json:"roles,omitempty"`
	Card        vCard        `json:"vcardArray,omitempty"`
	PublicIDs   []publicID   `json:"publicIds,omitempty"`
	Status      []string     `json:"status,omitempty"`
	Addresses   *ipAddresses `json:"ipAddresses,omitempty"`
	NameServers []object     `json:"nameservers,omitempty"`
	SecureDNS   *secureDNS   `json:"secureDNS,omitempty"`
	Entities    []object     `json:"entities,omitempty"`
	Events      []event      `json:"events,omitempty"`
	Remarks     []remark     `json:"remarks,omitempty"`
	Links       []link       `json:"links,omitempty"`
}

type publicID struct {
	Type       string `json:"type"`
	Identifier string `json:"identifier"`
}

type ipAddresses struct {
	V4 []netip.Addr `json:"v4,omitempty"`
	V6 []netip.Addr `json:"v6,omitempty"`
}

type secureDNS struct {
	DelegationSigned bool     `json:"delegationSigned"`
	DSData           []dsData `json:"dsData,omitempty"`
}

type dsData struct {
	KeyTag     uint16 `json:"keyTag"`
	Algorithm  uint8  `json:"algorithm"`
	DigestType uint8  `json:"digestType"`
	Digest     string `json:"digest"`
}

type event struct {
	Action string `json:"eventAction"`
	Date   string `json:"eventDate"`
}

// A remark is also the form of a notice (RFC 9083 §4.3).
type remark struct {
	Title       string   `json:"title,omitempty"`
	Type        string   `json:"type,omitempty"`
	Description []string `json:"description"`
	Links       []link   `json:"links,omitempty"`
}

type link struct {
	Value string `json:"value"`
	Rel   string `json:"rel"`
	Href  string `json:"href"`
	Type  string `json:"type,omitempty"`
}

// A redaction declares one field that is left out or empty (RFC 9537 §4.2).
type redaction struct {
	Name     described `json:"name"`
	PrePath  string    `json:"prePath,omitempty"`
	PostPath string    `json:"postPath,omitempty"`
	Method   string    `json:"method"`
	Reason   described `json:"reason"`
}

type described struct {
	Description string `json:"description"`
}
