package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"

	"github.com/dialtree/dialtree/internal/iris/lwz"
	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

const maxRegistrations = 100_000

// registrations loads registration data in each format, then searches by prefix.
func registrations(b *bench) error {
	count := min(b.sizes[0], maxRegistrations)
	if err := b.loadEachFormat(count); err != nil {
		return err
	}
	return b.searchPrefixes()
}

// manyRegistrations shows whether time and memory grow in line with the count.
func manyRegistrations(b *bench) error { return b.loadEachFormat(10 * maxRegistrations) }

func (b *bench) loadEachFormat(count int) error {
	t := b.table(sizeText(count)+" registrations, each with a contact", colLoad, colMemory, colPeak, colPeakRatio,
		colRate, colCPU)
	for _, format := range registryFormats {
		if err := b.loadRegistrations(t.row(format.name), format, count); err != nil {
			return err
		}
	}
	return nil
}

// A registryFormat has templates that take an index and then a number.
type registryFormat struct{ name, start, contact, middle, enum, separator, end string }

var registryFormats = []registryFormat{{
	name: "YAML", start: "contacts:\n", middle: "enums:\n",
	contact: `  - contactHandle: c%[1]d
    commonName: Holder %[1]d
    organization: Firma %[1]d GmbH
    eMail: holder%[1]d@example.net
    phone: +%[2]s
    postalAddress: {address: Hauptstraße %[1]d, city: Wien, postalCode: 1010, country: AT}
    public: [organization]
`,
	enum: `  - e164Number: +%[2]s
    enumHandle: e%[1]d
    registrant: c%[1]d
    status: [{transfer: {actor: registrar, disposition: prohibited}}]
    expirationDateTime: 2030-01-01
`,
}, {
	name: "JSON", start: `{"contacts": [`, middle: `], "enums": [`, separator: ",\n", end: "]}\n",
	contact: `{"contactHandle": "c%[1]d", "commonName": "Holder %[1]d", "organization": "Firma %[1]d GmbH", ` +
		`"eMail": "holder%[1]d@example.net", "phone": "+%[2]s", ` +
		`"postalAddress": {"address": "Hauptstraße %[1]d", "city": "Wien", "postalCode": "1010", "country": "AT"}, ` +
		`"public": ["organization"]}`,
	enum: `{"e164Number": "+%[2]s", "enumHandle": "e%[1]d", "registrant": "c%[1]d", ` +
		`"status": [{"transfer": {"actor": "registrar", "disposition": "prohibited"}}], "expirationDateTime": "2030-01-01"}`,
}}

func (f registryFormat) text(count int) string {
	contacts, enums := make([]string, count), make([]string, count)
	for i := range count {
		contacts[i], enums[i] = fmt.Sprintf(f.contact, i, digitsOf(i)), fmt.Sprintf(f.enum, i, digitsOf(i))
	}
	return f.start + strings.Join(contacts, f.separator) + f.middle + strings.Join(enums, f.separator) + f.end
}

// loadRegistrations times whole starts, and then looks the numbers up.
func (b *bench) loadRegistrations(r *row, format registryFormat, count int) error {
	path := filepath.Join(b.dataDir, "registry."+strings.ToLower(format.name))
	if err := daemon.ReplaceFile(path, format.text(count)); err != nil {
		return err
	}
	for range b.loads {
		s, address, err := b.startEREG(setup{kind: chain, data: dataset{portedTable, count}},
			fmt.Sprintf("registry %q", path))
		if err != nil {
			return err
		}
		s.addLoad(r)
		lookups := &eregQueries{
			choices: count,
			query: func(b []byte, i int) []byte {
				return fmt.Appendf(b, `<lookupEntity registryType="ereg1" entityClass="e164" entityName="%s"/>`, digitsOf(i))
			},
			want: func(b []byte, i int) []byte { return fmt.Appendf(b, ">Firma %d GmbH<", i) },
		}
		if _, err := b.saturate(r, s, traffic{address: address, work: lookups}); err != nil {
			return err
		}
		b.stop(s)
	}
	return nil
}

// searchPrefixes asks for prefixes that all hold more than max_results numbers,
// so that the replies are alike and only the width differs.
func (b *bench) searchPrefixes() error {
	block := filepath.Join(b.dataDir, "block.csv")
	if err := daemon.ReplaceFile(block, "number,carrier\n+436xxxxxxxx,01\n"); err != nil {
		return err
	}
	inBlock, blockAddress, err := b.startEREG(setup{kind: chain, data: dataset{portedTable, 1e8}, path: block}, "")
	if err != nil {
		return err
	}
	data := dataset{portedTable, b.sizes[0]}
	scattered, scatteredAddress, err := b.startEREG(setup{kind: chain, data: data}, "")
	if err != nil {
		return err
	}
	searches := []struct {
		label, prefix, address string
		server                 *server
	}{
		{"1,000 numbers of a block", "43612345", blockAddress, inBlock},
		{"100M numbers of a block", "436", blockAddress, inBlock},
		{"a tenth of " + data.label() + ", scattered", "4365", scatteredAddress, scattered},
		{"all of " + data.label() + ", scattered", "436", scatteredAddress, scattered},
	}
	t := b.table("findEnumsByE164 up to max_results of 100", colRate, colCPU)
	return b.interleave(len(searches), func(i int) error {
		search := searches[i]
		work := &eregQueries{
			choices: 1,
			query: func(b []byte, _ int) []byte {
				return fmt.Appendf(b, `<findEnumsByE164 xmlns="urn:ietf:params:xml:ns:ereg1"><e164Prefix>%s</e164Prefix>`+
					`</findEnumsByE164>`, search.prefix)
			},
			want: func(b []byte, _ int) []byte { return append(b, "<searchTooWide"...) },
		}
		_, err := b.saturate(t.row(search.label), search.server, traffic{address: search.address, work: work})
		return err
	})
}

func (b *bench) startEREG(what setup, property string) (s *server, address string, err error) {
	port, err := daemon.FreePort()
	if err != nil {
		return nil, "", err
	}
	address = daemon.Loopback(port)
	what.plugins = fmt.Sprintf("irislwz %s {\nratelimit 0\n%s\n}", address, property)
	s, err = b.start(what)
	return s, address, err
}

// eregQueries are IRIS-LWZ requests whose replies must hold what want appends.
type eregQueries struct {
	dchkLookups
	choices     int
	query, want func(b []byte, i int) []byte
}

func (q *eregQueries) pick(random *rand.Rand) int { return random.IntN(q.choices) }

func (q *eregQueries) appendRequest(b []byte, id uint16, i int) []byte {
	q.scratch = append(q.scratch[:0], `<request xmlns="urn:ietf:params:xml:ns:iris1"><searchSet>`...)
	q.scratch = append(q.query(q.scratch, i), `</searchSet></request>`...)
	request := lwz.Request{Header: lwz.Header{ID: id}, MaxResponse: 4000, Authority: "e164.arpa", Payload: q.scratch}
	b, _ = request.Append(b) // the authority is short
	return b
}

func (q *eregQueries) judge(reply []byte, i int) verdict {
	q.scratch = q.want(q.scratch[:0], i)
	return rightIf(bytes.Contains(reply, q.scratch))
}
