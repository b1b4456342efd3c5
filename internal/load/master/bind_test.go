package master

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dialtree/dialtree/internal/load"
	"github.com/dialtree/dialtree/internal/testenv"
	"github.com/dialtree/dialtree/internal/zone"
)

func runIn(t *testing.T, dir, tool string, args ...string) (string, error) {
	t.Helper()
	command := exec.Command(testenv.Tool(t, tool), args...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	return string(output), err
}

// compile returns what BIND reads, or nil and why it refuses. Its raw format holds
// wire data, so no parser of text stands between BIND and the comparison.
func compile(t *testing.T, path string) (*zone.Layer, string) {
	t.Helper()
	output, err := runIn(t, filepath.Dir(path), "named-compilezone",
		"-i", "none", "-k", "ignore", "-n", "ignore", "-F", "raw=0", "-o", path+".raw", origin, path)
	if err != nil {
		return nil, output
	}
	raw, err := os.ReadFile(path + ".raw")
	if err != nil {
		t.Fatal(err)
	}
	cut := func(b []byte) (field, rest []byte) {
		end := 2 + int(binary.BigEndian.Uint16(b))
		return b[2:end], b[end:]
	}
	builder := zone.NewBuilder(origin, suffix)
	// After the file's header, each RRset is: size, class, type, covered type, TTL, count, owner, data.
	for raw = raw[12:]; len(raw) > 0; raw = raw[binary.BigEndian.Uint32(raw):] {
		owner, rest := cut(raw[18:binary.BigEndian.Uint32(raw)])
		for len(rest) > 0 {
			var data []byte
			data, rest = cut(rest)
			if err := builder.Add(owner, binary.BigEndian.Uint16(raw[6:]), binary.BigEndian.Uint32(raw[10:]), data); err != nil {
				t.Fatal(err)
			}
		}
	}
	layer, err := builder.Build()
	if err != nil {
		t.Fatal(err)
	}
	return layer, ""
}

func readsAsBIND(t *testing.T, path string) {
	t.Helper()
	want, refusal := compile(t, path)
	if want == nil {
		t.Fatalf("BIND refuses: %s", refusal)
	}
	job := &load.Job{}
	got := Load(job, path, origin, suffix)
	if got == nil {
		t.Fatal(job.Err())
	}
	sameRecords(t, got, want)
}

func TestEveryTypeAsBIND(t *testing.T) {
	text, err := os.ReadFile("testdata/types.zone")
	if err != nil {
		t.Fatal(err)
	}
	readsAsBIND(t, files{"db": string(text)}.write(t))
}

var accepted = map[string]files{
	"unquoted NAPTR": {"db": head + "1 NAPTR 10 10 u E2U+sip !^.*$!sip:a@example.net! .\n"},
	"joined fields":  {"db": head + `1 NAPTR 10 10 "u""E2U+sip""!^.*$!sip:a@example.net!".` + "\n"},
	"backslashes": {
		"db": head + `1 NAPTR 1 1 u E2U+sip "!(.*)!sip:\\1@x!" .` + "\n" +
			`2 NAPTR 1 1 u E2U+sip !\(.*\)!sip:\0921@x\;a! .` + "\n",
	},
	"escaped names": {"db": head + `a\.b\065\ \000\;\"\@ CNAME \@.\$x` + "\n\\$a TXT x\n\"q r\" TXT x\n"},
	"header orders": {
		"db": head + "a 5 IN TXT x\nb in 1W2d3H4m5S txt x\nc CLASS1 TYPE16 x\nin IN TXT x\n5 5 TXT 5\ntxt TXT TXT\n",
	},
	"parentheses":      {"db": head + "a ( 5 ; (\n\n TXT (\"(\" \n) b;\"\nc)\n TXT d(e)f\n"},
	"escaped newline":  {"db": head + "a TXT \"b\\\nc\"\nb TXT x\n"},
	"no final newline": {"db": head + "a TXT x"},
	"CRLF":             {"db": strings.ReplaceAll(head+"a TXT ( x\ny )\n", "\n", "\r\n")},
	"Windows-1252":     {"db": head + "; caf\xe9 \x93\na TXT \"\xe9\" ; \xff\n"},
	"longest fields": {
		"db": head + strings.Repeat(strings.Repeat("a", 63)+".", 3) + strings.Repeat("b", 47) + " TXT " +
			strings.Repeat(`\065`, 255) + "\n",
	},
	"origins": {
		"db": head + "$origin 1\n2 TXT x\n$ORIGIN 5\n TXT y\n@ CNAME @\n$ORIGIN .\n9.3.4.E164.arpa NS ns.example.net\n",
	},
	"outside the zone": {"db": head + "ns.example.net. A 192.0.2.1\n AAAA ::1\n1 TXT x\n"},
	"TTL of the SOA":   {"db": soa + " NS ns.example.net.\na 5 TXT x\nb TXT x\n"},
	"last TTL":         {"db": "@ 7" + soa[1:] + " NS ns.example.net.\na 5 TXT x\nb TXT x\n$TTL 9\nc 4 TXT x\nd TXT x\n"},
	"huge TTLs":        {"db": head + "a 2147483647 TXT x\nb 2147483648 TXT x\n$TTL 4294967295\nc TXT x\n"},
	"repeats":          {"db": head + "a TXT x\nb TXT x\nA TXT x\na TXT y\n"},
	"include": {
		"db":  head + "a TXT x\n$INCLUDE one 1\n TXT after\nb TXT x\n$include \"t w o\" ; note\n",
		"one": " TXT first\n$TTL 5\n@ TXT x\n$ORIGIN 2\nc TXT x", "t w o": "d TXT x\n",
	},
	"nested include from the top": {"db": head + "$INCLUDE sub/a\n", "sub/a": "$INCLUDE sub/b 7\n", "sub/b": "@ TXT x\n"},
	"generate": {"db": head + `a TXT x
$GENERATE 0-9 $.1 NAPTR "10 10 \"u\" \"E2U+sip\" \"!^(.*)\$!sip:\\1-$@example.net!\" ."
 TXT "the owner is still a"
$GENERATE 0-9/3 $.2 5 IN NAPTR "10 10 u E2U+sip !^.*$$!sip:${100,5}@example.net! ."
$GENERATE 1-3 h$ IN 7 A 192.0.2.$
$generate 250-260 ${0,5,n}.3 TXT "${-255} ${-255,4,d} ${0,3,o} ${+1,4,x} ${0,0,X} ${-251,0,x} $ \\$ $$$"
$GENERATE 0-300/15 n${0,0,n} TXT "${0,1,N} ${0,2,n} ${0,4,n} ${7,7,N} ${5}-$ ${0,127}"
$GENERATE 2147483640-2147483646/2 m$ MX "10 mx${1}"
$GENERATE 1-2 $.example.net. TXT x
$GENERATE 1-2 q$ TYPE999 "\# 1 0$"
$GENERATE 1-2 c$ CAA "0 issue \"ca$.example.net\""
`},
}

func TestAcceptsAsBIND(t *testing.T) {
	for name, f := range accepted {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			readsAsBIND(t, f.write(t))
		})
	}
}

// refused are lines that follow head, each with a part of its message.
var refused = [][2]string{
	{`1 NAPTR 10 10 u E2U+sip "!(.*)!sip:\1@x!" .`, `NAPTR regexp…write \\1`},
	{`1 NAPTR 10 10 u E2U+sip "!^\+43(.*)$!sip:\\1@x!" .`, `write \\+`},
	{`1 NAPTR 10 10 u E2U+sip "!.*!sip:\\1@x!" .`, "NAPTR regexp"},
	{`1 NAPTR 10 10 u E2U+sip "!.*!sip:a@x" .`, "NAPTR regexp"},
	{`1 NAPTR 10 10 u E2U+sip !^(.*)$!sip:a@x! .`, "put the regexp in quotes"},
	{`1 NAPTR 10 10 u E2U+sip !.*!tel:+1;npdi! .`, "put the regexp in quotes"},
	{`1 NAPTR 10 10 u E2U+sip "!.*!sip:a@x!"`, "end the record with ."},
	{`1 NAPTR 10 10 u E2U+sip "!.*!sip:a@x!" "."`, "replacement…quotes"},
	{`1 NAPTR 65536 10 u E2U+sip "!.*!sip:a@x!" .`, "order…65535"},
	{`1 NAPTR 10 10 “u” “E2U+sip” “!(.*)!sip:a@x!” .`, "typographic quotes"},
	{"1\u00a0TXT x", "no-break"},
	{`1 TXT "open`, "closing"},
	{`1 TXT ( a`, "never closed"},
	{`1 TXT a )`, "no ( before"},
	{`1 TXT "\256"`, "no octet"},
	{`1 TXT a\`, "ends in a backslash"},
	{"1 HINFO a " + strings.Repeat("a", 256), "256 octets"},
	{"1 TXT", "takes the fields"},
	{"1", "no type"},
	{"1 60 IN", "no type"},
	{"1 NAPTER 1", "not a record type"},
	{"1 CH TXT x", "class"},
	{"1 1h30 TXT x", "TTL"},
	{"1 4294967296 TXT x", "TTL"},
	{"1 5 5 TXT x", "not a record type"},
	{"1..2 TXT x", "empty label"},
	{strings.Repeat("a", 64) + " TXT x", "64 octets"},
	{strings.Repeat(strings.Repeat("a", 63)+".", 3) + strings.Repeat("b", 48) + " TXT x", "256 octets"},
	{"a A 192.0.2.256", "IPv4"},
	{"a A ::1", "use AAAA"},
	{"a AAAA 192.0.2.1", "use A "},
	{"a A 192.0.2.1 web server", `remove "web"`},
	{"a CAA", "no data"},
	{"a CAA 0 issue a b", `remove "b"`},
	{"a LOC north", "malformed"},
	{"a DS 1 13 2 abcd", "copy it again"},
	{"a DS 1 13 2 xy", "malformed"},
	{"a DNSKEY 256 3 13", "lacks its last field"},
	{"a DNSKEY 256 3 13 !!!!", "malformed"},
	{"@ DS 1 13 1 " + strings.Repeat("ab", 20), "parent"},
	{"* NS ns.example.net.", "wildcard"},
	{"a MD b", "obsolete"},
	{`a TYPE999 abc`, "RFC 3597"},
	{`a TYPE999 \# 2 00`, "announces 2"},
	{`a TYPE999 \# 1 0`, "malformed"},
	{`a A \# 3 000000`, "not A data"},
	{`a NS \# 2 c000`, "not NS data"},
	{`a TXT \# 0`, "not TXT data"},
	{`a NAPTR \# 5 0001000100`, "not NAPTR data"},
	{`a TYPE255 \# 0`, ""},
	{`a TYPE0 \# 0`, "not zones"},
	{"@ CNAME a", "CNAME beside"},
	{"a" + soa[1:len(soa)-1], "not the top"},
	{"# a comment", "semicolon"},
	{"  a.b IN TXT x", "remove the blank"},
	{" $TTL 5", "remove the blank"},
	{"$TTL", "one time"},
	{"$TTL soon", "1h30m"},
	{"$ORIGIN a b", "one name"},
	{"$ORIGN a", "not a directive"},
	{"$INCLUDE nowhere", "cannot include nowhere…check the path"},
	{"$INCLUDE a b c", "quotes"},
	{"$GENERATE 2-1 $ TXT x", "range"},
	{"$GENERATE 1-2/0 $ TXT x", "range"},
	{"$GENERATE 1 $ TXT x", "range"},
	{"$GENERATE 1-2 $ MX 10 a", "quotes"},
	{"$GENERATE 1-2 ${0,1,z} TXT x", "modifier"},
	{"$GENERATE 1-2 ${0 TXT x", "modifier"},
	{"$GENERATE 1-2 a TXT ${0,128}", "width"},
	{"$GENERATE 1-2 a TXT ${2147483646}", "offset"},
	{"$GENERATE 250-260 a A 192.0.2.$", "at 256"},
}

func TestRefusesAsBIND(t *testing.T) {
	for _, test := range refused {
		t.Run(fmt.Sprintf("%.50s", test[0]), func(t *testing.T) {
			t.Parallel()
			f := files{"db": head + test[0] + "\n"}
			_, faults, _ := f.load(t)
			match(t, faults, "db:4: …"+test[1])
			if layer, _ := compile(t, f.write(t)); layer != nil {
				t.Error("BIND takes it")
			}
		})
	}
}

// randomZone writes valid records in as many ways as the syntax has.
func randomZone(r *rand.Rand) string {
	pick := func(choices ...string) string { return choices[r.IntN(len(choices))] }
	encode := func(alphabet, special string) (text string) {
		for range 1 + r.IntN(6) {
			switch c := alphabet[r.IntN(len(alphabet))]; {
			case r.IntN(5) == 0:
				text += fmt.Sprintf(`\%03d`, r.IntN(256))
			case strings.IndexByte(special, c) >= 0:
				text += `\` + string(c)
			default:
				text += string(c)
			}
		}
		return text
	}
	const alphabet = `aZ09-_ ;()"\.@$`
	name := func() string { return "x" + encode(alphabet, alphabet[6:]) }
	text := func() string { return pick(encode(alphabet, ` ;()"\`), `"`+encode(alphabet, `"\`)+`"`, `""`) }
	out := head
	for i := range 300 {
		fields := []string{pick("", "IN", "in"), pick("", "5", "1m1s")}
		r.Shuffle(2, func(a, b int) { fields[a], fields[b] = fields[b], fields[a] })
		fields = append(fields, [][]string{
			{"TXT", text(), text()},
			{"mx", "10", name() + pick("", ".")},
			{"NAPTR", "1", "02", pick("u", `"U"`, `""`), `E2U+sip`, pick(`"!^(.*)$!sip:\\1@x;a!"`, `!.*!sip:\097@x!`), "."},
			{"RP", name(), pick("@", name())},
			{"TYPE4000", `\#`, "2", "0a", "Ff"},
		}[r.IntN(5)]...)
		open := r.IntN(2 * len(fields))
		out += pick("", "", "\n", " ; (\n", "$TTL 1d\n", "$ORIGIN "+name()+"."+origin+"\n") + fmt.Sprintf("%s.%d", name(), i)
		for j, field := range fields {
			switch {
			case j == open:
				out += pick(" (", "(\n") + field
			case j > open:
				out += pick(" ", "\n", " ; \"\r\n\t") + field
			default:
				out += pick(" ", "\t", "  ") + field
			}
		}
		if open < len(fields) {
			out += pick(")", "\n )")
		}
		out += pick("\n", "\r\n", " \n", ";c\n")
	}
	return out
}

func TestRandomFormsAsBIND(t *testing.T) {
	testenv.Long(t)
	for seed := range uint64(10) {
		readsAsBIND(t, files{"db": randomZone(rand.New(rand.NewPCG(seed, 0)))}.write(t))
	}
}

const unsigned = head + "1 " + rule + "\n*.2 " + rule + "\n3 NS ns.example.net.\n" + `i TYPE65300 \# 4 02016900` + "\n"

func mustBeSigned(t *testing.T, path string) {
	t.Helper()
	readsAsBIND(t, path)
	if layer := Load(&load.Job{}, path, origin, suffix); layer == nil || !layer.Signed() {
		t.Error("the zone is not signed")
	}
}

func TestSignedByBIND(t *testing.T) {
	for _, denial := range [][]string{nil, {"-3", "-"}, {"-3", "abcd", "-A"}} {
		path := files{"db": unsigned}.write(t)
		for _, command := range [][]string{
			{"dnssec-keygen", "-a", "ECDSAP256SHA256", "-f", "KSK", origin},
			append(append([]string{"dnssec-signzone", "-S", "-z", "-o", origin}, denial...), "db"),
		} {
			if output, err := runIn(t, filepath.Dir(path), command[0], command[1:]...); err != nil {
				t.Fatal(err, output)
			}
		}
		mustBeSigned(t, path+".signed")
	}
}

func TestSignedByKnot(t *testing.T) {
	for _, nsec3 := range []string{"off", "on"} {
		path := files{"db": unsigned}.write(t)
		dir := filepath.Dir(path)
		config := fmt.Sprintf("database:\n  storage: %q\npolicy:\n  - id: p\n    nsec3: %s\n"+
			"zone:\n  - domain: %s\n    storage: %[1]q\n    file: db\n    dnssec-signing: on\n    dnssec-policy: p\n", dir,
			nsec3, origin)
		if err := os.WriteFile(path+".conf", []byte(config), 0o644); err != nil {
			t.Fatal(err)
		}
		if output, err := runIn(t, dir, "kzonesign", "-c", path+".conf", origin); err != nil {
			t.Fatal(err, output)
		}
		mustBeSigned(t, path)
	}
}
