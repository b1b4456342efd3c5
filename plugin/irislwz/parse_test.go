package irislwz

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/dialtree/dialtree/internal/logs"
)

// describeDirectives parses text as in a block that has `root r` and binds hosts.
func describeDirectives(text string, hosts ...string) (string, error) {
	c := caddy.NewTestController("dns", text)
	dnsserver.GetConfig(c).Root, dnsserver.GetConfig(c).ListenHosts = "r", hosts
	b, err := parse(c)
	if err == nil {
		err = new(instance).add(b)
	}
	if err != nil {
		return "", err
	}
	var out []string
	for _, s := range b.services {
		for _, socket := range s.sockets {
			out = append(out, socket.Label()+socket.Chain+socket.Key+socket.Authorities)
		}
		out = append(out, fmt.Sprint(s.files, s.site.Authorities, s.site.From, s.site.Rate, s.site.MaxResults, s.reload))
	}
	return filepath.ToSlash(strings.Join(out, " ")), nil
}

const defaults = " [] [] [] 200 100 5s"

var accepted = map[string]string{
	"irislwz":                         "udp://127.0.0.1:715 udp://[::1]:715" + defaults,
	"irislwz :1715 {\n}":              "udp://127.0.0.1:1715 udp://[::1]:1715" + defaults,
	"irislwz 65535":                   "udp://127.0.0.1:65535 udp://[::1]:65535" + defaults,
	"irislwz 0.0.0.0:1\nirislwz [::]": "udp://:1" + defaults + " udp://:715" + defaults,
	"irislwz localhost:1715":          "udp://127.0.0.1:1715" + defaults,
	"irislwz 2001:db8::1":             "udp://[2001:db8::1]:715" + defaults,
	"irislwz [::1]:9 { xpc }\nirislwz ::": "udp://[::1]:9 tcp://127.0.0.1:713 tcp://[::1]:713" + defaults +
		" udp://:715" + defaults,

	"irislwz ::1 {\nxpcs ::1 c k\nxpcs [::1]:2 c k a\n}": "udp://[::1]:715 tcp://[::1]:714r/cr/k " +
		"tcp://[::1]:2r/cr/kr/a" + defaults,
	"irislwz ::1 {\nregistry a b\nregistry ./a\nreload 0\n}": "udp://[::1]:715 [r/a r/b] [] [] 200 100 0s",
	"irislwz ::1 {\nauthority Example.NET. köln.de ::1 192.0.2.1\n}": "" +
		"udp://[::1]:715 [] [example.net xn--kln-sna.de [::1] 192.0.2.1] [] 200 100 5s",
	"irislwz ::1 {\nfrom 192.0.2.9/24 ::1\nfrom ::ffff:10.0.0.0/104\n}": "" +
		"udp://[::1]:715 [] [] [192.0.2.0/24 ::1/128 10.0.0.0/8] 200 100 5s",
	"irislwz ::1 {\nratelimit 0\nmax_results 1\n}":               "udp://[::1]:715 [] [] [] 0 1 5s",
	"irislwz ::1 {\nratelimit 1000000000\nmax_results 100000\n}": "udp://[::1]:715 [] [] [] 1000000000 100000 5s",
}

func TestParse(t *testing.T) {
	for text, want := range accepted {
		if got, err := describeDirectives(text, "127.0.0.1", "::1"); got != want {
			t.Errorf("%q:\n got %s, %v\nwant %s", text, got, err, want)
		}
	}
}

func TestParseFaults(t *testing.T) {
	for text, want := range map[string]string{
		"irislwz :1 :2":                        ":1: wrong arguments; write: irislwz [ADDRESS]",
		"irislwz e164.arpa":                    `:1: "e164.arpa" is not an address to listen on`,
		"irislwz :0":                           `:1: ":0" has no valid port`,
		"irislwz :65536":                       `:1: ":65536" has no valid port`,
		"irislwz {\nrate 1\n}":                 `:2: unknown property "rate"; use one of: authority, encoding, from,`,
		"irislwz {\nregistry\n}":               ":2: wrong arguments; write: registry FILE...",
		"irislwz {\nregistry a {\n}\n}":        ":2: wrong arguments",
		"irislwz {\nxpcs :1 cert\n}":           ":2: wrong arguments; write: xpcs ADDRESS CERT KEY [CA]",
		"irislwz {\nreload 1s\nreload 2s\n}":   ":3: reload is given twice",
		"irislwz {\nreload 5\n}":               `:2: "5" is not a duration`,
		"irislwz {\nfrom 10.0.0.0/33\n}":       `:2: "10.0.0.0/33" is not a network`,
		"irislwz {\nauthority a:715\n}":        `:2: "a:715" is not an authority`,
		"irislwz {\nratelimit -1\n}":           "from 0 to 1000000000",
		"irislwz {\nratelimit 1000000001\n}":   "from 0 to 1000000000",
		"irislwz {\nmax_results 0\n}":          "from 1 to 100000",
		"irislwz {\nmax_results 100001\n}":     "from 1 to 100000",
		"irislwz {\nxpc :1\nxpcs :1 c k\n}":    ":3: Testfile:2 uses :1 with other TLS settings",
		"irislwz {\nfrom \"\x1b[2J\nfake\"\n}": `"\x1b[2J\nfake" is not a network`,
	} {
		if _, err := describeDirectives(text, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range accepted {
		f.Add(strings.TrimPrefix(text, "irislwz"))
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := describeDirectives("irislwz "+text, "")
		if err == nil && !strings.HasPrefix(got, "udp://") {
			t.Fatalf("there is no listener in %s", got)
		}
		if err != nil && (!strings.HasPrefix(err.Error(), "Testfile:") || logs.Printable(err.Error()) != err.Error()) {
			t.Fatalf("the error is %q", err)
		}
	})
}
