package fastpath

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/answer"
	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/zone"
)

const (
	// ordinaryFlags are those that an ordinary query may have set.
	ordinaryFlags = dnswire.FlagRecursionDesired | dnswire.FlagAuthenticData | dnswire.FlagCheckingDisabled

	// typeAndClass is the size of what follows the name in a question.
	typeAndClass = 4

	// maxQuery is ample for an ordinary query. A longer one goes to the chain.
	maxQuery = dns.MinMsgSize
)

// Where the fields of an OPT record stand, after the root as its owner (RFC 6891 §6.1.2).
const (
	optTypeAt   = 1
	optSizeAt   = 3
	optFlagsAt  = 5 // These four octets hold the extended rcode and the version too.
	optLengthAt = 9
)

func uint16At(b []byte, at int) uint16 { return binary.BigEndian.Uint16(b[at:]) }

// decode reports whether packet is one plain question of class IN, with at most an OPT record. It
// does not read the options. In any doubt it reports false, which leaves the packet to miekg/dns.
func decode(packet []byte, r *answer.Request) bool {
	if len(packet) < dnswire.HeaderSize || len(packet) > maxQuery || !hasOrdinaryHeader(packet) {
		return false
	}
	question := packet[dnswire.HeaderSize:]
	nameLength := dnswire.NameLength(question)
	if nameLength == 0 || nameLength+typeAndClass > len(question) {
		return false
	}
	qtype, class := uint16At(question, nameLength), uint16At(question, nameLength+2)
	if class != dns.ClassINET || !Ordinary(qtype) {
		return false
	}
	flags := uint16At(packet, dnswire.FlagsAt)
	r.Question = zone.Question{
		ID:               uint16At(packet, 0),
		Name:             question[:nameLength],
		Type:             qtype,
		RecursionDesired: flags&dnswire.FlagRecursionDesired != 0,
		CheckingDisabled: flags&dnswire.FlagCheckingDisabled != 0,
	}
	rest := question[nameLength+typeAndClass:]
	if uint16At(packet, dnswire.AdditionalCountAt) == 0 {
		return len(rest) == 0
	}
	return decodeOPT(rest, r)
}

func hasOrdinaryHeader(packet []byte) bool {
	return uint16At(packet, dnswire.FlagsAt)&^ordinaryFlags == 0 &&
		uint16At(packet, dnswire.QuestionCountAt) == 1 &&
		uint16At(packet, dnswire.AnswerCountAt) == 0 &&
		uint16At(packet, dnswire.AuthorityCountAt) == 0 &&
		uint16At(packet, dnswire.AdditionalCountAt) <= 1
}

// Ordinary reports whether the fast path may answer this type. DS may belong to
// another server block, DNSKEY to the dnssec plugin, and meta types to transfer.
func Ordinary(qtype uint16) bool {
	const firstMetaType = 128
	return qtype != dns.TypeDS && qtype != dns.TypeDNSKEY && (qtype < firstMetaType || qtype >= dns.TypeANY)
}

func decodeOPT(opt []byte, r *answer.Request) bool {
	if len(opt) < answer.OPTSize || opt[0] != 0 || uint16At(opt, optTypeAt) != dns.TypeOPT {
		return false
	}
	flags := binary.BigEndian.Uint32(opt[optFlagsAt:])
	options := answer.Options(opt[answer.OPTSize:])
	if flags&^answer.FlagDO != 0 || int(uint16At(opt, optLengthAt)) != len(options) {
		return false
	}
	r.DNSSECOK = flags == answer.FlagDO
	r.EDNS = answer.EDNS{Present: true, UDPSize: uint16At(opt, optSizeAt), Options: options}
	return true
}
