package enumweb

import (
	"net/http"
	"strings"

	"github.com/dialtree/dialtree/internal/clients"
	"github.com/dialtree/dialtree/internal/e164"
	"github.com/dialtree/dialtree/internal/sip"
)

// A preview is what a client would be told about a number, beyond its routes.
type preview struct {
	Access           string     `json:"access"`
	LimitedPerSecond float64    `json:"limitedPerSecond"`
	SIP              []sipReply `json:"sip"`
}

type sipReply struct {
	Address string   `json:"address"`
	URI     string   `json:"uri"`
	Status  string   `json:"status"` // empty if nothing would be sent
	Headers []string `json:"headers"`
}

// accessNames are the words of the `others` line.
var accessNames = map[clients.Verdict]string{clients.Admit: "allow", clients.Refuse: "refuse", clients.Drop: "drop"}

// servePreview neither counts a look-up nor takes from the client's rate.
func (s *site) servePreview(x exchange, input string) {
	q, err := s.parseQuestion(x.request.URL.RawQuery, s.admit(x.asker, 0))
	// A pasted URI is tried as it is, since enumsip's complaint about it may be what the operator is after.
	uri := pastedURI(input)
	if err == nil && uri == "" {
		var number e164.Number
		number, err = s.pastedNumber(input)
		uri = "tel:" + number.String()
	}
	if err != nil {
		x.fail(http.StatusBadRequest, err.Error())
		return
	}
	client := s.block.Gate().StatusOf(x.request.URL.Query().Get("client"), clients.Now())
	p := preview{
		Access: accessNames[client.Verdict], LimitedPerSecond: rounded(client.Traffic.Limited), SIP: []sipReply{},
	}
	for _, redirector := range s.block.Redirectors() {
		status, headers := redirector.Service.Preview(uri, client.Verdict, q.catalog)
		p.SIP = append(p.SIP, sipReply{redirector.Address, uri, status, headers})
	}
	writeJSON(x, http.StatusOK, jsonType, p)
}

// pastedURI returns the SIP or tel URI in a text such as a request line or a To header, or "".
func pastedURI(text string) string {
	// People write spaces in the number after tel:, where a word would be only its start.
	if _, err := e164.Parse(text); err == nil && strings.Contains(text, " ") {
		return ""
	}
	isBoundary := func(r rune) bool { return strings.ContainsRune(" \t\r\n<>\"", r) }
	for word := range strings.FieldsFuncSeq(text, isBoundary) {
		scheme, rest, _ := strings.Cut(strings.ToLower(word), ":")
		if rest != "" && (scheme == "sip" || scheme == "sips" || scheme == "tel") {
			return word
		}
	}
	return ""
}

// pastedNumber reads what people paste into the page: a number, its ENUM name, or a SIP URI.
// A URI is read as the block's enumsip would, so that it may have a national number or a technical prefix.
func (s *site) pastedNumber(text string) (e164.Number, error) {
	if uri := pastedURI(text); uri != "" {
		for _, redirector := range s.block.Redirectors() {
			if number, ok := redirector.Service.NumberOf(uri); ok {
				return number, nil
			}
		}
		if number, ok := new(sip.Service).NumberOf(uri); ok {
			return number, nil
		}
	}
	if number, _ := e164.FromDomain([]byte(strings.TrimSpace(text)), []string{s.suffix, "e164.arpa."}); number != 0 {
		return number, nil
	}
	return e164.Parse(text)
}
