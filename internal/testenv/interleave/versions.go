package interleave

import (
	"encoding/base64"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const (
	origin  = "3.4.e164.arpa."
	keyName = "carrier."
)

type quality int

const (
	sound        quality = iota
	slow                 // It is good, and has a table that takes a while to load.
	missingTable         // It fails late, when the zones are loaded.
	misspelt             // It fails early, when it is parsed.
)

// A version is one text of the Corefile, with its files.
type version struct {
	number  int
	quality quality
	private bool // Its acl lets nobody ask for a route.
}

func (v version) good() bool { return v.quality == sound || v.quality == slow }

func (v version) secret() string {
	return base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "the secret of version %d", v.number))
}

// prefix returns the digits after +43 of the numbers that its key may change.
func (v version) prefix() string { return fmt.Sprintf("7%05d", v.number) }

func (v version) corefile(port int) string {
	var extra string
	if v.private {
		extra = "acl {\nblock type NAPTR\n}\n"
	}
	if v.quality == misspelt {
		extra += "no-such-directive\n"
	}
	return fmt.Sprintf(`%s:%d {
bind 127.0.0.1
reload 2s 0s
%stsig {
secret %s %s
}
transfer {
to *
}
enum %[6]d.zone {
reload 50ms
state state
update %[4]s +43%[7]s
numbers %[6]d.csv {
naptr 10 10 E2U+sip sip:{e164}@{host}
}
}
}
`, origin, port, extra, keyName, v.secret(), v.number, v.prefix())
}

// edit writes the next version. It tells the server nothing.
func (r *run) edit(quality quality) error {
	v := version{number: len(r.versions), quality: quality, private: r.random.IntN(2) == 0}
	r.mu.Lock()
	r.versions = append(r.versions, v)
	r.mu.Unlock()
	master := fmt.Sprintf("$TTL 60\n@ SOA ns.example.net. noc.example.net. 1 3600 600 86400 30\n@ NS ns.example.net.\n"+
		"version TXT %d\n", v.number)
	err := r.write(fmt.Sprint(v.number, ".zone"), master)
	if quality != missingTable {
		err = errors.Join(err, r.writeTable(v))
	}
	return errors.Join(err, r.write("Corefile", v.corefile(r.port)))
}

// writeTable routes +431, and a block whose transfer is too large for any socket's buffer.
func (r *run) writeTable(v version) error {
	host := "public"
	if v.private {
		host = "private"
	}
	var table strings.Builder
	fmt.Fprintf(&table, "number,host\n+431,%s.edit%d.example\n+432xxxxxx,block.example\n", host, len(r.story))
	if v.quality == slow {
		for row := range 300_000 {
			fmt.Fprintf(&table, "+433%07d,filler.example\n", row*7)
		}
	}
	return r.write(fmt.Sprint(v.number, ".csv"), table.String())
}

func (r *run) write(name, contents string) error {
	return daemon.ReplaceFile(filepath.Join(r.dir, name), contents)
}

// known returns the versions that have been written so far.
func (r *run) known() []version {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.versions
}

func (r *run) lastGood() version {
	for _, v := range slices.Backward(r.known()) {
		if v.good() {
			return v
		}
	}
	return version{}
}
