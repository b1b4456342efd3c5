package sip

// Outcome is what has become of a message.
type Outcome uint8

// The outcomes.
const (
	Redirected    Outcome = iota
	NotFound              // The number has no route.
	SameURI               // The number's only route is the Request-URI.
	Elsewhere             // Another server, block or plugin has the answer.
	NoNumber              // The Request-URI holds no number.
	Ambiguous             // The digits are possible with and without the country code.
	UnknownScheme         // The Request-URI is not sip:, sips: or tel:.
	Options               // an OPTIONS request
	NotAllowed            // The method is not served.
	NoDialog              // The request belongs to a call, and none is kept.
	WrongVersion
	Malformed
	TooLarge
	Refused // The client is not admitted.
	Limited // The client is over its rate.
	Failed  // The zone has no data, or the fault is ours.
	Ignored // an ACK, a CANCEL, a response or a keep-alive
	TimedOut
	TurnedAway // a connection past the limits
	// Outcomes is the count of outcomes.
	Outcomes
)

// outcomes gives each Outcome its name in the metrics, and the status of its reply, if it has one.
var outcomes = [Outcomes]struct{ name, status string }{
	Redirected:    {"redirected", "302 Moved Temporarily"},
	NotFound:      {"not_found", "404 Not Found"},
	SameURI:       {"same_uri", "404 Not Found"},
	Elsewhere:     {"elsewhere", "502 Bad Gateway"},
	NoNumber:      {"no_number", "484 Address Incomplete"},
	Ambiguous:     {"ambiguous", "485 Ambiguous"},
	UnknownScheme: {"unknown_scheme", "416 Unsupported URI Scheme"},
	Options:       {"options", "200 OK"},
	NotAllowed:    {"not_allowed", "405 Method Not Allowed"},
	NoDialog:      {"no_dialog", "481 Call/Transaction Does Not Exist"},
	WrongVersion:  {"wrong_version", "505 Version Not Supported"},
	Malformed:     {"malformed", "400 Bad Request"},
	TooLarge:      {"too_large", "513 Message Too Large"},
	Refused:       {"refused", "403 Forbidden"},
	Limited:       {"limited", "503 Service Unavailable"},
	Failed:        {"failed", "503 Service Unavailable"},
	Ignored:       {name: "ignored"},
	TimedOut:      {name: "timed_out"},
	TurnedAway:    {name: "turned_away"},
}

func (o Outcome) String() string { return outcomes[o].name }
