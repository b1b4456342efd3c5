package sip

import (
	"bytes"
	"errors"
	"strconv"
	"strings"

	sipgo "github.com/emiago/sipgo/sip"
)

const (
	// MaxMessage is the most octets that a message may have, with its body.
	MaxMessage = 32 << 10

	version = "SIP/2.0"
	lineEnd = "\r\n"
)

// parser leaves every header as the text that was sent.
var parser = sipgo.NewParser(sipgo.WithHeadersParsers(map[string]sipgo.HeaderParser{}))

// A request is what a reply depends on.
type request struct {
	method, uri, version string

	vias                              []string
	from, to, callID, cseq, timestamp string

	headerSize int  // counts the start line and the empty line too; 0 if the end is unknown
	bodySize   int  // -1 if there is no Content-Length
	malformed  bool // The request deserves a 400.
}

var (
	errResponse = errors.New("it is a response")
	errNoReply  = errors.New("it lacks what a reply must repeat")
)

// standInLine replaces a start line that sipgo refuses, so that the headers can still be read for a 400.
const standInLine = "INVITE sip:invalid " + version + lineEnd

// parse reads the start line and the headers. After an error no reply may be sent,
// but the sizes are set if they could be read.
func (r *request) parse(message []byte) error {
	hasBareLF := bytes.Count(message, []byte("\n")) > bytes.Count(message, []byte(lineEnd))
	if !hasBareLF {
		return r.parseCRLF(message)
	}
	headers, size := headersWithCRLF(message)
	err := r.parseCRLF(headers)
	if r.headerSize > 0 {
		r.headerSize = size
	}
	return err
}

// headersWithCRLF returns a message up to its empty line, with each line ended by CRLF, and the size of that part
// as it was sent. Some switches and scripts end lines with LF alone, which sipgo takes for a part of the line.
func headersWithCRLF(message []byte) (headers []byte, size int) {
	for line := range bytes.Lines(message) {
		size += len(line)
		text, ended := bytes.CutSuffix(line, []byte("\n"))
		if !ended {
			return append(headers, text...), size
		}
		text = bytes.TrimSuffix(text, []byte("\r"))
		headers = append(append(headers, text...), lineEnd...)
		if len(text) == 0 {
			break
		}
	}
	return headers, size
}

// parseCRLF is parse for a message whose lines all end in CRLF.
func (r *request) parseCRLF(message []byte) error {
	*r = request{vias: r.vias[:0], bodySize: -1}
	line, headers, _ := bytes.Cut(message, []byte(lineEnd))
	var rest string
	r.method, rest, _ = strings.Cut(string(line), " ")
	r.uri, r.version, _ = strings.Cut(rest, " ")

	parsed, size, err := parser.ParseHeaders(message, false)
	if parsed == nil {
		// sipgo also refuses some well-formed URIs of other schemes, which deserve a 416.
		r.malformed = r.version != version || !hasUnknownScheme(r.uri)
		parsed, size, err = parser.ParseHeaders(append([]byte(standInLine), headers...), false)
		size += len(line) + len(lineEnd) - len(standInLine)
	}
	if err == nil {
		r.headerSize = size
	} else {
		r.malformed = true
	}
	switch parsed := parsed.(type) {
	case *sipgo.Request:
		r.takeHeaders(parsed.Headers())
	case *sipgo.Response:
		r.takeHeaders(parsed.Headers())
	}
	// This also catches a response whose status line is damaged. No method has a slash in it.
	if strings.Contains(r.method, "/") {
		return errResponse
	}
	if !r.canBeAnswered() {
		return errNoReply
	}
	r.malformed = r.malformed || !r.hasSoundCSeq()
	return nil
}

func (r *request) takeHeaders(headers []sipgo.Header) {
	once := func(field *string, value string) {
		if *field == "" {
			*field = value
		} else {
			r.malformed = true
		}
	}
	for _, header := range headers {
		// Each of these may come by its compact name of one letter (RFC 3261 §7.3.3).
		switch value := header.Value(); sipgo.HeaderToLower(header.Name()) {
		case "via", "v":
			r.vias = append(r.vias, value)
		case "from", "f":
			once(&r.from, value)
		case "to", "t":
			once(&r.to, value)
		case "call-id", "i":
			once(&r.callID, value)
		case "cseq":
			once(&r.cseq, value)
		case "timestamp":
			r.timestamp = value
		case "content-length", "l":
			r.takeBodySize(value)
		}
	}
}

func (r *request) takeBodySize(text string) {
	size, err := strconv.ParseUint(text, 10, 31)
	if err != nil || r.bodySize >= 0 && r.bodySize != int(size) {
		// The message's end is unknown, and with it the start of the next one.
		r.malformed, r.headerSize = true, 0
		return
	}
	r.bodySize = int(size)
}

// canBeAnswered reports whether the request has the headers of RFC 3261 §8.2.6.2, as text of one line each.
func (r *request) canBeAnswered() bool {
	// Any other control character may stand escaped in a quoted string (RFC 3261 §25.1), and is repeated as it came.
	usable := func(value string) bool { return value != "" && !strings.ContainsAny(value, lineEnd) }
	for _, via := range r.vias {
		if !usable(via) {
			return false
		}
	}
	return len(r.vias) > 0 && usable(r.from) && usable(r.to) && usable(r.callID) && usable(r.cseq) &&
		(r.timestamp == "" || usable(r.timestamp))
}

// hasSoundCSeq reports whether CSeq is a number and the request's own method (RFC 3261 §8.1.1.5).
func (r *request) hasSoundCSeq() bool {
	number, hasMethod := strings.CutSuffix(r.cseq, r.method)
	_, err := strconv.ParseUint(strings.TrimRight(number, " \t"), 10, 32)
	return hasMethod && err == nil
}

// cutUnquoted is like strings.Cut, but passes over a separator in a quoted string or in angle brackets.
func cutUnquoted(text string, separator byte) (before, after string, found bool) {
	quoted, bracketed := false, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++ // The next character is escaped.
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == separator && !bracketed:
			return text[:i], text[i+1:], true
		}
	}
	return text, "", false
}

// parameter returns the value of the named one of the parameters that follow the first semicolon.
func parameter(text, name string) (value string, found bool) {
	_, rest, more := cutUnquoted(text, ';')
	for more {
		var one string
		one, rest, more = cutUnquoted(rest, ';')
		key, value, _ := strings.Cut(one, "=")
		if strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.TrimSpace(value), true
		}
	}
	return "", false
}
