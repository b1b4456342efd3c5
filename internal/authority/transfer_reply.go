package authority

import (
	"encoding/binary"
	"iter"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/zone"
)

// A name can end in a pointer to an earlier one that starts below pointerReach (RFC 1035 §4.1.4).
const (
	pointerFlags = 0xc000
	pointerReach = 1 << 14
)

// StreamMessageSize is the size of a transfer's messages. Larger ones would compress less well.
const StreamMessageSize = pointerReach

// TransferReply writes the messages that answer one AXFR or IXFR request. It copies each
// record's data as it is, so nothing can alter that on the way to a secondary.
type TransferReply struct {
	ID               uint16
	RecursionDesired bool
	Name             string // It is the zone's name in wire form, as it was asked.
	Type             uint16
	OPT              []byte // If it is set, each message ends in this record.
}

// Messages yields the records in messages of at most size octets, but for a record that alone
// takes more. A message is valid until the next one is asked for.
func (t *TransferReply) Messages(records iter.Seq[zone.Record], size int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		m := transferMessage{reply: t}
		m.begin()
		for record := range records {
			end := len(m.wire)
			m.add(record)
			if len(m.wire)+len(t.OPT) <= size || m.count == 1 {
				continue
			}
			m.wire, m.count = m.wire[:end], m.count-1
			if !yield(m.finish()) {
				return
			}
			m.begin()
			m.add(record)
		}
		yield(m.finish())
	}
}

type transferMessage struct {
	reply *TransferReply
	wire  []byte
	count uint16

	lastOwner   string // It is "" if no pointer can reach it.
	lastOwnerAt int
}

func (m *transferMessage) begin() {
	t := m.reply
	var flags, additional uint16 = dnswire.FlagResponse | dnswire.FlagAuthoritative, 0
	if t.RecursionDesired {
		flags |= dnswire.FlagRecursionDesired
	}
	if len(t.OPT) > 0 {
		additional = 1
	}
	m.wire, m.count, m.lastOwner = m.wire[:0], 0, ""
	const questions, answers, authorities = 1, 0, 0
	m.appendNumbers(t.ID, flags, questions, answers, authorities, additional)
	m.wire = append(m.wire, t.Name...)
	m.appendNumbers(t.Type, dns.ClassINET)
}

func (m *transferMessage) appendNumbers(numbers ...uint16) {
	for _, number := range numbers {
		m.wire = binary.BigEndian.AppendUint16(m.wire, number)
	}
}

func (m *transferMessage) add(record zone.Record) {
	m.appendOwner(record.Owner)
	record.Owner = "" // AppendWire then writes only what follows the owner.
	m.wire = record.AppendWire(m.wire)
	m.count++
}

// appendOwner points to the owner before if that is the same, and else to the zone's name in the
// question. A question in other letter case is not pointed to, since it would change the owner's.
func (m *transferMessage) appendOwner(owner string) {
	if owner == m.lastOwner {
		m.appendNumbers(pointerFlags | uint16(m.lastOwnerAt))
		return
	}
	m.lastOwner, m.lastOwnerAt = owner, len(m.wire)
	if m.lastOwnerAt >= pointerReach {
		m.lastOwner = ""
	}
	// Every owner is in the zone, so the zone's name starts at one of its labels.
	below, found := strings.CutSuffix(owner, m.reply.Name)
	m.wire = append(m.wire, below...)
	if found {
		m.appendNumbers(pointerFlags | dnswire.HeaderSize)
	}
}

func (m *transferMessage) finish() []byte {
	binary.BigEndian.PutUint16(m.wire[dnswire.AnswerCountAt:], m.count)
	return append(m.wire, m.reply.OPT...)
}

// OneMessage returns the records as a single message, and reports whether that fits in size octets.
func (t *TransferReply) OneMessage(records iter.Seq[zone.Record], size int) ([]byte, bool) {
	m := transferMessage{reply: t}
	m.begin()
	for record := range records {
		m.add(record)
		if len(m.wire)+len(t.OPT) > size {
			return nil, false
		}
	}
	return m.finish(), true
}

// Truncated returns a message without records that tells the asker to come over TCP.
func (t *TransferReply) Truncated() []byte {
	m := transferMessage{reply: t}
	m.begin()
	flags := m.wire[dnswire.FlagsAt:]
	binary.BigEndian.PutUint16(flags, binary.BigEndian.Uint16(flags)|dnswire.FlagTruncated)
	return m.finish()
}
