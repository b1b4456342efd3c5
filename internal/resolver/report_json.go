package resolver

import (
	"encoding/json"
	"strconv"
)

// AppendJSON appends what json.Marshal gives for r. It writes the usual report by itself,
// since encoding/json would cost as much as the lookup.
func (r *Report) AppendJSON(b []byte) []byte {
	if r.Routes == nil || len(r.Warnings) > 0 || len(r.Steps) > 0 || r.Delegation != nil {
		encoded, _ := json.Marshal(*r) // Plain data always encodes.
		return append(b, encoded...)
	}
	b = appendText(b, `{"input":`, r.Input)
	b = appendOptional(b, `,"number":`, r.Number)
	b = appendOptional(b, `,"tree":`, r.Tree)
	b = appendText(b, `,"status":`, r.Status)
	b = appendOptional(b, `,"reason":`, r.Reason)
	b = appendOptional(b, `,"domain":`, r.Domain)
	b = append(b, `,"routes":[`...)
	for i, route := range r.Routes {
		if i > 0 {
			b = append(b, ',')
		}
		b = strconv.AppendUint(append(b, `{"order":`...), uint64(route.Order), 10)
		b = strconv.AppendUint(append(b, `,"preference":`...), uint64(route.Preference), 10)
		b = appendText(b, `,"service":`, route.Service)
		b = appendText(b, `,"uri":`, route.URI)
		b = appendText(b, `,"domain":`, route.Domain)
		b = append(b, '}')
	}
	return append(b, "]}"...)
}

func appendOptional(b []byte, lead, text string) []byte {
	if text == "" {
		return b
	}
	return appendText(b, lead, text)
}

// appendText appends lead as it is, and text as a JSON string. It leaves all escaping to encoding/json.
func appendText(b []byte, lead, text string) []byte {
	b = append(b, lead...)
	for i := range len(text) {
		if !needsNoEscape[text[i]] {
			encoded, _ := json.Marshal(text) // A string always encodes.
			return append(b, encoded...)
		}
	}
	b = append(b, '"')
	b = append(b, text...)
	return append(b, '"')
}

var needsNoEscape = func() (plain [256]bool) {
	for c := ' '; c <= '~'; c++ {
		plain[c] = c != '"' && c != '\\' && c != '<' && c != '>' && c != '&'
	}
	return plain
}()
