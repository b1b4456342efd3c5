package takeover

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/miekg/dns"
	"pgregory.net/rapid"

	"github.com/dialtree/dialtree/internal/testenv"
)

func TestKeyFilesInAnyLayout(t *testing.T) {
	words := []string{"key", `"A.b"`, "{", "algorithm", "HMAC-SHA512", ";", "secret", `"YW Jj//8="`, ";", "}", ";"}
	gaps := rapid.SampledFrom([]string{" ", "\t", "\r\n", " # key \"\n", " // };\n", " /* \n# */ "})
	rapid.Check(t, func(t *rapid.T) {
		var text strings.Builder
		for _, word := range words {
			text.WriteString(gaps.Draw(t, "gap") + word)
		}
		keys, err := parseKeyFile("keys", text.String())
		if err != nil || len(keys) != 1 || keys[0].spelling != "A.b" || keys[0].Algorithm != dns.HmacSHA512 ||
			keys[0].Secret != "YWJj//8=" {
			t.Fatalf("%q gives %+v, %v", text.String(), keys, err)
		}
	})
}

func TestKeyFilesAsWindowsSavesThem(t *testing.T) {
	const statement = `key a { secret "YQ=="; };`
	for _, saved := range []string{
		"\ufeff" + statement, "\xff\xfe" + strings.Join(strings.Split(statement, ""), "\x00") + "\x00",
	} {
		text, err := readKeyFile(filepath.Join(testenv.Dir(t, testenv.Files{"keys": saved}), "keys"))
		if err != nil || text != statement {
			t.Errorf("%q reads as %q, %v", saved, text, err)
		}
	}
}

func FuzzKeyFile(f *testing.F) {
	for _, text := range []string{
		`key a { secret "YQ=="; };`, `key "a`, "/* key", "key a { algorithm ; secret }", "key {",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		keys, err := parseKeyFile("keys", text)
		if err != nil && !strings.HasPrefix(err.Error(), "keys:") {
			t.Errorf("the fault has no place: %v", err)
		}
		for _, key := range keys {
			if key.Secret == "" || key.spelling == "" {
				t.Errorf("got %+v", key)
			}
		}
	})
}

func TestWhatTheTSIGPluginTakesStillLoads(t *testing.T) {
	dir := testenv.Dir(t, testenv.Files{"keys": "key a\nsecret YQ== and more\n"})
	c := caddy.NewTestController(serverType, fmt.Sprintf("tsig {\nsecrets %q\n}", dir+"/keys"))
	stockSetup := caddyPlugins[serverType]["tsig"].Action
	testenv.Must(t, setupGuardedTSIG(c, stockSetup))
	if key := KeysOf(c)["a."]; key.Secret != "YQ==" {
		t.Errorf("got %+v", key)
	}
}

func TestOurSignaturesAreThoseOfTheLibrary(t *testing.T) {
	const secret = "c2VjcmV0"
	for _, algorithm := range []string{dns.HmacSHA1, dns.HmacSHA224, dns.HmacSHA256, dns.HmacSHA384, dns.HmacSHA512} {
		query := new(dns.Msg).SetAxfr("a.").SetTsig("Key.", algorithm, fudge, time.Now().Unix())
		wire, previousMAC, err := dns.TsigGenerate(query, secret, "", false)
		testenv.Must(t, err)
		testenv.Must(t, query.Unpack(wire))
		s := newSignature(query.IsTsig(), dns.TsigVerifyWithProvider(wire, uncheckedSignatures{}, "", false))
		s.verify(secret)
		testenv.Must(t, s.status)
		for message := range 3 {
			reply := new(dns.Msg).SetReply(query)
			unsigned, err := reply.Pack()
			testenv.Must(t, err)
			signed, err := s.sign(unsigned)
			testenv.Must(t, err)
			if len(signed) != len(unsigned)+s.size() {
				t.Errorf("%s adds %d octets, and not %d", algorithm, len(signed)-len(unsigned), s.size())
			}
			testenv.Must(t, reply.Unpack(signed))
			testenv.Must(t, dns.TsigVerify(signed, secret, previousMAC, message > 0))
			previousMAC = reply.IsTsig().MAC
		}
	}
}
