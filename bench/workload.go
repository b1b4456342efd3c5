package main

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/iris/lwz"
)

// A workload makes requests, all of one length, and judges the replies.
type workload interface {
	// pick returns the index of a number to ask for.
	pick(*rand.Rand) int
	appendRequest(b []byte, id uint16, i int) []byte
	// id is given at least minReply octets.
	id(reply []byte) uint16
	judge(reply []byte, i int) verdict
}

const minReply = 12

type verdict int

const (
	wrong verdict = iota
	right
	stray // it answers an earlier request with the same ID, which was counted as lost
)

func rightIf(condition bool) verdict {
	if condition {
		return right
	}
	return wrong
}

// pick returns a number of the dataset nine times in ten, and else one that is not in it.
func (d dataset) pick(random *rand.Rand) int {
	if random.IntN(10) == 0 {
		return d.size + random.IntN(d.size)
	}
	return random.IntN(d.size)
}

// naptrQueries are plain DNS queries without EDNS, as SIP proxies send them.
type naptrQueries struct {
	dataset
	scratch []byte
}

const dnsHeader = 12

func appendHeader(b []byte, id uint16) []byte {
	return append(binary.BigEndian.AppendUint16(b, id), 0, 0, 0, 1, 0, 0, 0, 0, 0, 0)
}

func appendQuestion(b, digits []byte) []byte {
	for at := len(digits) - 1; at >= 0; at-- {
		b = append(b, 1, digits[at])
	}
	return append(b, "\x04e164\x04arpa\x00\x00\x23\x00\x01"...)
}

func (q *naptrQueries) appendRequest(b []byte, id uint16, i int) []byte {
	digits := q.digitsOf(i)
	return appendQuestion(appendHeader(b, id), digits[:])
}

func (*naptrQueries) id(reply []byte) uint16 { return binary.BigEndian.Uint16(reply) }

func (q *naptrQueries) judge(reply []byte, i int) verdict {
	const responseAndAuthoritative = 0x84
	digits := q.digitsOf(i)
	q.scratch = appendQuestion(q.scratch[:0], digits[:])
	if !bytes.HasPrefix(reply[dnsHeader:], q.scratch) {
		return stray
	}
	flags, rcode, answers := reply[2], reply[3]&0xf, binary.BigEndian.Uint16(reply[6:])
	if i >= q.size {
		return rightIf(flags == responseAndAuthoritative && rcode == dns.RcodeNameError && answers == 0)
	}
	q.scratch = q.appendRuleEnd(q.scratch[:0], i)
	return rightIf(flags == responseAndAuthoritative && rcode == dns.RcodeSuccess && answers == 1 &&
		bytes.Contains(reply, q.scratch))
}

// dchkLookups are IRIS-LWZ requests for one name each.
type dchkLookups struct {
	dataset
	scratch []byte
}

func (l *dchkLookups) appendRequest(b []byte, id uint16, i int) []byte {
	l.scratch = append(l.scratch[:0], `<request xmlns="urn:ietf:params:xml:ns:iris1"><searchSet>`+
		`<lookupEntity registryType="dchk1" entityClass="domain-name" entityName="`...)
	l.scratch = append(appendOwner(l.scratch, i), `.3.4.e164.arpa"/></searchSet></request>`...)
	request := lwz.Request{Header: lwz.Header{ID: id}, MaxResponse: 1500, Authority: "e164.arpa", Payload: l.scratch}
	b, _ = request.Append(b) // the authority is short
	return b
}

func (*dchkLookups) id(reply []byte) uint16 { return binary.BigEndian.Uint16(reply[1:]) }

func (l *dchkLookups) judge(reply []byte, i int) verdict {
	if i >= l.size {
		return rightIf(bytes.Contains(reply, []byte("nameNotFound")))
	}
	l.scratch = append(appendOwner(append(l.scratch[:0], '>'), i), ".3.4.e164.arpa<"...)
	return rightIf(bytes.Contains(reply, l.scratch) && bytes.Contains(reply, []byte("<active")))
}
