package takeover

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/miekg/dns"

	"github.com/dialtree/dialtree/internal/load"
)

// maxKeyFileSize has room for about 100,000 keys.
const maxKeyFileSize = 16 << 20

func readKeyFile(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	decoded, err := load.Decode(file) // PowerShell saves the output of tsig-keygen as UTF-16.
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	text, err := io.ReadAll(io.LimitReader(decoded, maxKeyFileSize+1))
	if len(text) > maxKeyFileSize {
		return "", fmt.Errorf("%s is over %d MiB; name a file of key statements", path, maxKeyFileSize>>20)
	}
	return string(text), err
}

const keyUsage = `key "NAME" { algorithm hmac-sha256; secret "BASE64"; };`

// parseKeyFile reads key statements as BIND does: in any layout, and with its three kinds of comment.
// No message quotes a word that may be a secret.
func parseKeyFile(path, text string) ([]definedKey, error) {
	s := &keyScanner{rest: text, place: load.Place{File: path, Line: 1}}
	var keys []definedKey
	for word := s.next(); word != ""; word = s.next() {
		if word == ";" {
			continue
		}
		if !strings.EqualFold(word, "key") {
			return nil, s.place.Faultf("this is not a key statement; a key file holds only: %s", keyUsage)
		}
		key, err := s.key()
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	if s.unclosed != "" {
		return nil, s.place.Faultf("a %s is not closed; add its end", s.unclosed)
	}
	return keys, nil
}

type keyScanner struct {
	rest     string
	place    load.Place
	unclosed string // names what the text has ended in
}

// key reads a statement from its name to its closing brace.
func (s *keyScanner) key() (definedKey, error) {
	key := definedKey{place: s.place}
	key.spelling = s.value()
	if _, isName := dns.IsDomainName(key.spelling); !isName || s.next() != "{" {
		return key, key.place.Faultf("a key needs a domain name and a brace; write: %s", keyUsage)
	}
	for {
		switch strings.ToLower(s.next()) {
		case ";":
		case "algorithm":
			key.Algorithm = dns.CanonicalName(s.value())
		case "secret":
			key.Secret = strings.Join(strings.Fields(s.value()), "")
		case "}":
			if key.Secret == "" {
				return key, key.place.Faultf("the key %q has no secret; write: %s", key.spelling, keyUsage)
			}
			return key, nil
		case "":
			return key, key.place.Faultf("the file ends within the key %q; close its quotes and its brace", key.spelling)
		default:
			return key, s.place.Faultf("the key %q has something other than an algorithm and a secret; write: %s",
				key.spelling, keyUsage)
		}
	}
}

const punctuation = "{};"

// value returns the next word without its quotes, or "" if punctuation comes first.
func (s *keyScanner) value() string {
	word := s.next()
	if strings.Contains(punctuation, word) {
		return ""
	}
	return strings.Trim(word, `"`)
}

// next returns a mark of punctuation, a word or a string with its quotes. It returns "" at the end.
func (s *keyScanner) next() string {
	const spaces = " \t\r\n"
	for s.rest != "" {
		switch {
		case strings.Contains(spaces, s.rest[:1]):
			s.take(1)
		case s.rest[0] == '#' || strings.HasPrefix(s.rest, "//"):
			comment, _, _ := strings.Cut(s.rest, "\n")
			s.take(len(comment))
		case strings.HasPrefix(s.rest, "/*"):
			s.takeEnclosed("comment", "/*", "*/")
		case s.rest[0] == '"':
			return s.takeEnclosed("quote", `"`, `"`)
		default:
			end := strings.IndexAny(s.rest, spaces+punctuation+`"#`)
			if end < 0 {
				end = len(s.rest)
			}
			return s.take(max(end, 1))
		}
	}
	return ""
}

func (s *keyScanner) takeEnclosed(kind, opening, closing string) string {
	inside, _, closed := strings.Cut(s.rest[len(opening):], closing)
	if !closed {
		s.rest, s.unclosed = "", kind
		return ""
	}
	return s.take(len(opening) + len(inside) + len(closing))
}

func (s *keyScanner) take(length int) string {
	taken := s.rest[:length]
	s.rest = s.rest[length:]
	s.place.Line += strings.Count(taken, "\n")
	return taken
}
