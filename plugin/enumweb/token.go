package enumweb

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/corefile"
	"github.com/dialtree/dialtree/internal/load"
)

// A token is a bearer token (RFC 6750). The Corefile has only its hash.
type token struct {
	load.Place
	name string
	hash [sha256.Size]byte
}

func (v *service) parseToken(s corefile.Statement) error {
	if !corefile.IsName(s.Args[0]) {
		return s.Faultf("a token's name has up to 64 letters, digits, dots, dashes and underscores; write: token NAME SHA256")
	}
	// The argument is not quoted, since it may be the token itself.
	hash, err := hex.DecodeString(s.Args[1])
	if err != nil || len(hash) != sha256.Size {
		return s.Faultf("that is not a SHA-256 hash; write the 64 hexadecimal digits of: printf %%s \"$TOKEN\" | sha256sum")
	}
	t := token{Place: s.Place, name: s.Args[0], hash: [sha256.Size]byte(hash)}
	if t.hash == sha256.Sum256(nil) || t.hash == sha256.Sum256([]byte("\n")) {
		return s.Faultf("that is the hash of an empty token; set the variable, and hash it again")
	}
	// One name may have two tokens, while an old one is being replaced.
	if at := slices.IndexFunc(v.tokens, func(other token) bool { return other.hash == t.hash }); at >= 0 {
		return s.Faultf("line %d has the same token; give each name a token of its own", v.tokens[at].Line)
	}
	v.tokens = append(v.tokens, t)
	v.block.DefineToken(t.name)
	return nil
}

// tokenWarnings points out tokens that travel in the clear, or that open nothing.
func (s *site) tokenWarnings() (warnings []load.Fault) {
	if len(s.tokens) > 0 && s.tls == nil && !s.Host.IsLoopback() {
		warnings = append(warnings, s.tokens[0].Faultf("tokens reach %s in the clear, where anyone on the way can "+
			"read them and port numbers; add: tls CERT KEY", s.Address))
	}
	for _, t := range s.tokens {
		if !s.block.GrantsToken(t.name) {
			warnings = append(warnings, t.Faultf("no table of this server block names the token %s, so it opens nothing; "+
				"add to one: write %[1]s PREFIX", t.name))
		}
	}
	return warnings
}

// authenticate returns the name of the request's token. Else it sends the refusal, and reports false.
func (s *site) authenticate(x exchange) (name string, ok bool) {
	scheme, secret, _ := strings.Cut(x.request.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		x.Header().Set("WWW-Authenticate", `Bearer realm="dialtree"`)
		s.refuse(x, "", http.StatusUnauthorized, "the request has no token; send the header: Authorization: Bearer TOKEN")
		return "", false
	}
	hash := sha256.Sum256([]byte(strings.TrimSpace(secret)))
	for _, t := range s.tokens {
		if subtle.ConstantTimeCompare(hash[:], t.hash[:]) == 1 {
			name = t.name
		}
	}
	if name == "" {
		x.Header().Set("WWW-Authenticate", `Bearer realm="dialtree", error="invalid_token"`)
		s.refuse(x, "", http.StatusUnauthorized, "the token is unknown")
	}
	return name, name != ""
}
