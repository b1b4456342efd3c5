// Package cookie makes and checks DNS server cookies (RFC 7873), in the form that BIND, Knot
// and NSD use too (RFC 9018). A valid one shows that the asker's address is not forged.
//
// A [Secret] keys the hash. [Secrets] is those of one server: the first makes cookies, and any
// of them verifies one, so that sites can change theirs one after another (RFC 9018 §5).
// Nothing is kept for an asker, and nothing is allocated.
package cookie

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/netip"
	"time"

	"github.com/dchest/siphash"
)

// The layout of the option's data (RFC 9018 §4). The client's cookie comes first, and the server's follows.
const (
	// ClientSize is that of the client's cookie.
	ClientSize  = 8
	versionAt   = 8 // Three reserved octets follow the version.
	timestampAt = 12
	hashAt      = 16
	// Size is that of the data in a reply.
	Size = 24

	version = 1
)

// How long a cookie is good for, in seconds (RFC 9018 §4.3).
const (
	maxAge   = 3600
	renewAge = 1800
	maxSkew  = 300 // Another site's clock may be so far ahead.
)

// Secret is a key for SipHash-2-4.
type Secret [16]byte

// ParseSecret reads 32 hexadecimal digits. Its error does not quote them.
func ParseSecret(text string) (Secret, error) {
	octets, err := hex.DecodeString(text)
	if err != nil || len(octets) != len(Secret{}) {
		return Secret{}, errors.New("a cookie secret is 32 hexadecimal digits; make one with: openssl rand -hex 16")
	}
	return Secret(octets), nil
}

// Secrets is the secrets of one server. With none, it does not support cookies.
type Secrets []Secret

// Default is one random secret, which lasts as long as the process.
var Default = func() Secrets {
	var secret Secret
	_, _ = rand.Read(secret[:]) // It never fails.
	return Secrets{secret}
}()

// WellFormed reports whether the data of a query's option has a legal length (RFC 7873 §5.2.2).
func WellFormed(data []byte) bool {
	const minServerSize, maxServerSize = 8, 32
	serverSize := len(data) - ClientSize
	return serverSize == 0 || minServerSize <= serverSize && serverSize <= maxServerSize
}

// Answer takes the well-formed data of a query's option. It returns that for the reply,
// and reports whether the query had a valid server cookie.
func (secrets Secrets) Answer(data []byte, asker netip.Addr, now time.Time) (reply [Size]byte, valid bool) {
	seconds := uint32(now.Unix())
	if len(data) == Size && data[versionAt] == version {
		// The subtraction wraps around, as serial numbers do (RFC 1982).
		age := int32(seconds - binary.BigEndian.Uint32(data[timestampAt:]))
		maker := secrets.makerOf(data, asker)
		valid = maker >= 0 && -maxSkew <= age && age <= maxAge
		if valid && maker == 0 && age <= renewAge {
			return [Size]byte(data), true
		}
	}
	copy(reply[:], data[:ClientSize])
	reply[versionAt] = version
	binary.BigEndian.PutUint32(reply[timestampAt:], seconds)
	binary.LittleEndian.PutUint64(reply[hashAt:], secrets[0].hash(reply[:hashAt], asker))
	return reply, valid
}

// makerOf returns the index of the secret that a cookie was made with, or -1.
func (secrets Secrets) makerOf(data []byte, asker netip.Addr) int {
	for i := range secrets {
		if secrets[i].hash(data[:hashAt], asker) == binary.LittleEndian.Uint64(data[hashAt:]) {
			return i
		}
	}
	return -1
}

// hash covers all that stands before it in the option, and the asker's address (RFC 9018 §4.4).
func (s *Secret) hash(head []byte, asker netip.Addr) uint64 {
	address := asker.As16()
	input := append(make([]byte, 0, hashAt+len(address)), head...)
	if asker.Is4() {
		input = append(input, address[12:]...)
	} else {
		input = append(input, address[:]...)
	}
	return siphash.Hash(binary.LittleEndian.Uint64(s[:8]), binary.LittleEndian.Uint64(s[8:]), input)
}
