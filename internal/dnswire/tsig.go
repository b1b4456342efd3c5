package dnswire

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"hash"

	"github.com/miekg/dns"
)

// TSIGKey is a shared secret that signs messages (RFC 8945). The zero value signs nothing.
type TSIGKey struct {
	Name, Algorithm string // in lower case, with the final dot
	Secret          string // base64
}

// TSIGAlgorithms lists for error messages the algorithms that TSIGHash knows.
const TSIGAlgorithms = "hmac-sha1, hmac-sha224, hmac-sha256, hmac-sha384 or hmac-sha512"

var tsigHashes = map[string]func() hash.Hash{
	dns.HmacSHA1: sha1.New, dns.HmacSHA224: sha256.New224, dns.HmacSHA256: sha256.New,
	dns.HmacSHA384: sha512.New384, dns.HmacSHA512: sha512.New,
}

// TSIGHash returns the hash of an algorithm such as dns.HmacSHA256, or nil if it is not supported.
func TSIGHash(algorithm string) func() hash.Hash { return tsigHashes[algorithm] }
