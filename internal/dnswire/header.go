// Package dnswire has the pieces of the DNS wire format (RFC 1035 §4): a message's header, names, records
// and serials. Unlike miekg/dns, it leaves a record's data as the octets that it came in.
package dnswire

// Where the fields of a message's header stand, after its ID (RFC 1035 §4.1.1).
const (
	FlagsAt           = 2
	QuestionCountAt   = 4
	AnswerCountAt     = 6
	AuthorityCountAt  = 8
	AdditionalCountAt = 10
	HeaderSize        = 12
)

// The flags of a message's header (RFC 1035 §4.1.1, RFC 4035 §3.2).
const (
	FlagResponse         = 1 << 15
	FlagAuthoritative    = 1 << 10
	FlagTruncated        = 1 << 9
	FlagRecursionDesired = 1 << 8
	FlagAuthenticData    = 1 << 5
	FlagCheckingDisabled = 1 << 4
)

// A compression pointer has its top two bits set, and an offset in the others (RFC 1035 §4.1.4).
const (
	PointerMark = 0xc000
	MaxPointer  = 0x3fff
)
