package secondary

import (
	"crypto/hmac"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/zone"
)

// Key is a TSIG key. The zero value signs nothing.
type Key = dnswire.TSIGKey

// maxUnsigned is how many messages may come between two signed ones (RFC 8945 §5.3.1).
const maxUnsigned = 99

// A tsigSigner signs a request and verifies the replies. dns.Transfer would do so
// too, but it refuses the unsigned messages that a client must accept.
type tsigSigner struct {
	Key
	mac      string // of the last signed message, in hex
	replies  int
	unsigned [][]byte
}

func newSigner(key Key) *tsigSigner {
	if key.Name == "" {
		return nil
	}
	return &tsigSigner{Key: key}
}

// Generate gets the previous MAC, the message and the TSIG's fields. Unsigned messages go between the first two.
func (s *tsigSigner) Generate(signed []byte, _ *dns.TSIG) ([]byte, error) {
	secret, err := base64.StdEncoding.DecodeString(s.Secret)
	if err != nil {
		return nil, err
	}
	mac := hmac.New(dnswire.TSIGHash(s.Algorithm), secret)
	if len(s.unsigned) > 0 {
		end := 2 + binary.BigEndian.Uint16(signed)
		mac.Write(signed[:end])
		signed = signed[end:]
	}
	for _, message := range s.unsigned {
		mac.Write(message)
	}
	mac.Write(signed)
	return mac.Sum(nil), nil
}

func (s *tsigSigner) Verify(signed []byte, t *dns.TSIG) error {
	want, err := s.Generate(signed, t)
	if got, _ := hex.DecodeString(t.MAC); err == nil && !hmac.Equal(got, want) {
		return dns.ErrSig
	}
	return err
}

func (s *tsigSigner) check(wire []byte, m *dns.Msg) error {
	s.replies++
	t := m.IsTsig()
	if t == nil {
		s.unsigned = append(s.unsigned, wire)
		if s.replies == 1 || len(s.unsigned) > maxUnsigned {
			return errUnsigned
		}
		return nil
	}
	if err := dns.TsigVerifyWithProvider(wire, s, s.mac, s.replies > 1); err != nil {
		return fmt.Errorf("the reply's signature is not valid (%w); compare the secret, the algorithm and the clocks", err)
	}
	s.mac, s.unsigned = t.MAC, nil
	return nil
}

var errUnsigned = errors.New("the reply is not signed; give the primary the same key")

// A progress lets other goroutines see how a transfer is getting on.
type progress struct {
	// mayRead is asked before the second record is read, which is once the primary has news.
	mayRead func() bool
	// waitingSince is nil unless the transfer waits for a message.
	waitingSince atomic.Pointer[time.Time]
}

func (p *progress) isWaiting() bool { return p.waitingSince.Load() != nil }

func (p *progress) isMoving() bool {
	since := p.waitingSince.Load()
	return since == nil || time.Since(*since) < stallTime
}

// A rcodeError is a primary's response code, other than NOERROR.
type rcodeError int

func (r rcodeError) Error() string {
	return fmt.Sprintf("the primary answers %s; let it serve the zone to this address and key", dns.RcodeToString[int(r)])
}

// maxEmpty is how many messages without records may come in a row. Knot and BIND pass over them too.
const maxEmpty = 1000

// A stream is the replies to one transfer request.
type stream struct {
	conn   *dns.Conn
	id     uint16
	signer *tsigSigner // may be nil
	limit  uint64
	count  uint64
	// The last message's records that are left are in one of these two.
	pending []dns.RR
	naptrs  []zone.Record

	watch  *progress
	expire *dns.EDNS0_EXPIRE // nil unless a message has had the option
}

func (s *stream) send(request *dns.Msg) (err error) {
	var wire []byte
	if s.signer == nil {
		wire, err = request.Pack()
	} else {
		request.SetTsig(s.signer.Name, s.signer.Algorithm, 300, time.Now().Unix())
		wire, s.signer.mac, err = dns.TsigGenerateWithProvider(request, s.signer, "", false)
	}
	if err == nil {
		_, err = s.conn.Write(wire)
	}
	return err
}

func tooLarge(limit uint64) error {
	return fmt.Errorf("the zone has more than %d records; raise `transfer limit`", limit)
}

func (s *stream) left() int { return len(s.pending) + len(s.naptrs) }

func (s *stream) next() (zone.Record, error) {
	if s.count == 1 && !s.watch.mayRead() {
		return zone.Record{}, errBusy
	}
	for empty := 0; s.left() == 0; empty++ {
		if empty > maxEmpty {
			return zone.Record{}, fmt.Errorf("more than %d messages in a row have no records", maxEmpty)
		}
		if err := s.receive(); err != nil {
			return zone.Record{}, err
		}
	}
	s.count++
	if s.count-1 > s.limit { // the SOA comes twice
		return zone.Record{}, tooLarge(s.limit)
	}
	if len(s.naptrs) > 0 {
		record := s.naptrs[0]
		s.naptrs = s.naptrs[1:]
		return record, nil
	}
	rr := s.pending[0]
	s.pending = s.pending[1:]
	if h := rr.Header(); h.Class != dns.ClassINET {
		return zone.Record{}, fmt.Errorf("%s: the record is not of class IN", h.Name)
	}
	record, err := dnswire.FromRR(rr)
	if err != nil {
		return record, err
	}
	return checked(record)
}

// checked makes sure that an SOA has a serial to read.
func checked(record zone.Record) (zone.Record, error) {
	if record.Type == dns.TypeSOA && record.Data == "" {
		return record, errFraming
	}
	return record.Canonical()
}

func (s *stream) receive() error {
	now := time.Now()
	_ = s.conn.SetReadDeadline(now.Add(messageTimeout)) // a closed socket fails the read too
	s.watch.waitingSince.Store(&now)
	wire, err := s.conn.ReadMsgHeader(nil)
	s.watch.waitingSince.Store(nil)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the transfer was cut off")
	} else if err != nil {
		return err
	}
	m := new(dns.Msg)
	s.naptrs = dnswire.UnpackNAPTRs(m, wire)
	if len(s.naptrs) == 0 {
		m = new(dns.Msg)
		err = dnswire.Unpack(m, wire)
	}
	s.pending = m.Answer
	switch {
	case err != nil:
		return err
	case m.Rcode != dns.RcodeSuccess:
		return rcodeError(m.Rcode)
	case m.Id != s.id || !m.Response || m.Truncated:
		return errors.New("a message is not part of the transfer")
	case s.left() == 0 && s.count == 0:
		// This is how a server answers that takes the request for an ordinary query.
		return errors.New("the reply has no records; let the primary serve transfers of the zone")
	}
	if s.expire == nil {
		s.expire = expireOption(m)
	}
	if s.signer != nil {
		return s.signer.check(wire, m)
	}
	return nil
}

// finish checks that the last record read ends its message, and that a signature covers all.
func (s *stream) finish() error {
	if s.left() > 0 {
		return errFraming
	}
	if s.signer != nil && len(s.signer.unsigned) > 0 {
		return errUnsigned
	}
	return nil
}
