package cli

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"

	"github.com/dialtree/dialtree/internal/iris/client"
	"github.com/dialtree/dialtree/internal/logs"
	"github.com/dialtree/dialtree/internal/resolver"
)

// irisReport is the outcome of one question, as -json prints it.
type irisReport struct {
	Input      string           `json:"input"`
	Status     string           `json:"status"`
	Code       string           `json:"code,omitempty"`
	Reason     string           `json:"reason,omitempty"`
	Server     *client.Endpoint `json:"server,omitempty"`
	Results    []jsonRecord     `json:"results"`
	Additional []jsonRecord     `json:"additional,omitempty"`
	Steps      []string         `json:"steps,omitempty"`
}

type jsonRecord struct {
	Type   string                 `json:"type"`
	Name   string                 `json:"name,omitempty"`
	URI    string                 `json:"uri,omitempty"`
	Fields map[string][]jsonValue `json:"fields"`
}

type jsonValue struct {
	Value   string            `json:"value"`
	URI     string            `json:"uri,omitempty"`
	Details map[string]string `json:"details,omitempty"`
}

func newIRISReport(text string, o client.Outcome) irisReport {
	report := irisReport{
		Input: text, Status: resolver.StatusError, Code: o.Code, Reason: joinPresent(": ", o.Code, o.Explanation),
		Results: jsonRecords(o.Results), Additional: jsonRecords(o.Additional),
	}
	if o.Err != nil {
		report.Reason = o.Err.Error()
		return report
	}
	report.Server = &o.Server
	switch o.Status {
	case client.Found:
		report.Status = resolver.StatusFound
	case client.NotFound:
		report.Status = resolver.StatusNotFound
	}
	return report
}

func joinPresent(separator string, texts ...string) string {
	return strings.Join(slices.DeleteFunc(texts, func(text string) bool { return text == "" }), separator)
}

func jsonRecords(records []client.Record) []jsonRecord {
	list := make([]jsonRecord, len(records))
	for i, record := range records {
		list[i] = jsonRecord{record.Type, record.Name, record.URI, map[string][]jsonValue{}}
		for _, field := range record.Fields {
			list[i].Fields[field.Name] = append(list[i].Fields[field.Name],
				jsonValue{field.Value, field.URI, jsonDetails(field.Details)})
		}
	}
	return list
}

func jsonDetails(details []client.Detail) map[string]string {
	values := map[string][]string{}
	for _, detail := range details {
		values[detail.Name] = append(values[detail.Name], detail.Value)
	}
	joined := make(map[string]string, len(values))
	for name, list := range values {
		joined[name] = joinPresent("; ", list...)
	}
	return joined
}

// printRecords prints as whois does: a block of "key: value" lines for each record.
func (c *irisCommand) printRecords(answer client.Answer) error {
	// The widths keep most answers of a listing in line, and bound the padding that one odd key causes.
	const narrowest, widest = 12, 36
	var blocks [][]client.Field
	width := narrowest
	for _, record := range slices.Concat(answer.Results, answer.Additional) {
		fields := shownFields(record)
		for _, field := range fields {
			width = min(max(width, len(field.Name)+1), widest)
		}
		blocks = append(blocks, fields)
	}
	var text strings.Builder
	for i, fields := range blocks {
		if c.shown {
			text.WriteByte('\n')
		}
		if i == len(answer.Results) {
			text.WriteString("% Related records\n\n")
		}
		for _, field := range fields {
			line := fmt.Sprintf("%-*s %s", width, field.Name+":", joinPresent(" ", field.Value, describe(field.Details)))
			text.WriteString(logs.Printable(strings.TrimRight(line, " ")) + "\n")
		}
		c.shown = true
	}
	_, err := io.WriteString(c.env.Stdout, text.String())
	return err
}

// shownFields starts with the record's type and name, and leaves out the field that repeats the name.
func shownFields(record client.Record) []client.Field {
	fields := []client.Field{{Name: record.Type, Value: record.Name}}
	for i, field := range record.Fields {
		if isKey := i == 0 || field.Name == record.Type+"Handle"; !isKey || field.Value != record.Name ||
			field.Details != nil {
			fields = append(fields, field)
		}
	}
	return fields
}

// describe gives "(denied)" or "(actor: registrar, disposition: prohibited)".
func describe(details []client.Detail) string {
	if len(details) == 0 {
		return ""
	}
	notes := make([]string, len(details))
	for i, detail := range details {
		switch {
		case detail.Value == "true":
			notes[i] = detail.Name
		case detail.Name == "displayName":
			notes[i] = cmp.Or(detail.Value, detail.Name)
		default:
			notes[i] = joinPresent(": ", detail.Name, detail.Value)
		}
	}
	return "(" + strings.Join(notes, ", ") + ")"
}

var xmlDeclaration = regexp.MustCompile(`^<\?xml\s[^>]*\?>`)

// writeXML writes a well-formed document in UTF-8, with references for the controls that XML allows.
func writeXML(w io.Writer, document []byte) error {
	// Such a document has no zero octet in UTF-8, and one in its first character in UTF-16.
	if zero := bytes.IndexByte(document, 0); zero >= 0 {
		order := [...]unicode.Endianness{unicode.BigEndian, unicode.LittleEndian}[zero%2]
		decoded, err := unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(document)
		if err != nil {
			return err
		}
		document = xmlDeclaration.ReplaceAll(decoded, nil)
	}
	text := strings.ReplaceAll(strings.TrimSpace(strings.TrimPrefix(string(document), "\ufeff")), "\r\n", "\n")
	_, err := fmt.Fprintln(w, replaceControls(text, func(r rune) string {
		switch r {
		case '\t':
			return "\t"
		case '\n', '\r': // the same to an XML parser
			return "\n"
		}
		return fmt.Sprintf("&#x%X;", r)
	}))
	return err
}
