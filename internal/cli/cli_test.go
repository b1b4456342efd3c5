package cli

import (
	"encoding/json"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// Each of these is refused before a packet is sent.
func TestWrongUsage(t *testing.T) {
	const lookup, iris = "lookup -server 127.0.0.1:1 ", "iris -server 127.0.0.1:1 "
	for args, want := range map[string]string{
		"lookup -server a:b":                       "no valid port",
		lookup + "-branch a.b":                     "not a branch label",
		lookup + "-apex a..b":                      "not an ENUM apex",
		lookup + "-service s/p":                    "not an ENUM service",
		lookup + "-timeout 0":                      "give a time",
		lookup + "+43(0)1":                         "trunk prefix",
		lookup + "-- -v":                           `"-v" is not a phone number`,
		lookup + "\x1b[2J":                         `\x1b[2J`,
		iris:                                       "give a name",
		iris + "-json -xml":                        "exclude each other",
		iris + "-timeout 0":                        "give a time",
		iris + "-dns 127.0.0.1:1":                  "one or the other",
		iris + "-resolution top":                   "one or the other",
		iris + "-transport beep":                   "not a transport",
		iris + "-transport lwz -ca x":              "are for XPCS",
		iris + "-ca cli.go":                        "holds no certificate",
		iris + "-cert cli.go":                      "cannot use the certificate",
		iris + "-key x":                            "-key needs -cert",
		iris + "-role registrant":                  "needs -enums-by-contact",
		iris + "-specificity more":                 "needs -enums-by-prefix",
		iris + "-enums-by-prefix x":                "not a phone number",
		iris + "-contacts colour=red":              "not a field",
		iris + "a..b":                              "not a domain name",
		iris + "-transport xpcs iris.lwz:dchk1//a": "make them agree",
		"iris -dns 127.0.0.1:1 iris:ereg1///a/b":   "names no authority",
		"iris -xpc 127.0.0.1:1":                    "-xpc needs -server",
	} {
		var stdout, stderr strings.Builder
		status, _ := Main(Env{Stdin: strings.NewReader(""), Stdout: &stdout, Stderr: &stderr}, strings.Fields(args))
		if status != exitTrouble || stdout.Len() > 0 || !strings.Contains(stderr.String(), want) {
			t.Errorf("%q: status %d, output %q and %q", args, status, &stdout, &stderr)
		}
	}
}

func TestJSONIsHarmlessAndLosesNothing(t *testing.T) {
	const text = "<é\x1b\x7f\u009b\u202e\u2028\n"
	var line strings.Builder
	var back string
	if err := writeJSON(&line, text); err != nil || json.Unmarshal([]byte(line.String()), &back) != nil || back != text ||
		line.String() != `"<é\u001b\u007f\u009b\u202e\u2028\n"`+"\n" {
		t.Errorf("got %q, %v", &line, err)
	}
}

func TestXMLIsWrittenInUTF8(t *testing.T) {
	const document, want = "<a>é\u009b\r\n\t</a>", "<a>é&#x9B;\n\t</a>\n"
	documents := []string{document, "\ufeff" + document}
	for _, order := range []unicode.Endianness{unicode.BigEndian, unicode.LittleEndian} {
		wide, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(`<?xml version="1.0" encoding="UTF-16"?>` +
			document)
		documents = append(documents, wide)
	}
	for _, document := range documents {
		var out strings.Builder
		if err := writeXML(&out, []byte(document)); err != nil || out.String() != want {
			t.Errorf("%q: got %q, %v", document, &out, err)
		}
	}
}
