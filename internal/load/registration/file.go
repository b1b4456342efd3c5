package registration

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/dialtree/dialtree/internal/load"
)

// maxFile is how much text one file may hold, once unpacked and in UTF-8.
const maxFile = 512 << 20

func (l *loader) parse(path string, text []byte) {
	l.file = path
	text = l.normalize(text)
	l.budget = len(text) + aliasAllowance
	l.earlier = len(l.entries)
	var complete bool
	switch name := strings.TrimSuffix(strings.ToLower(path), ".gz"); {
	case len(bytes.TrimSpace(text)) == 0: // a failed export would set every reserved name free
		l.job.Faultf(path, 1, "the file is empty; export it again, or write {} if it should have no entries")
	case json.Valid(text):
		complete = l.readJSON(text)
	case strings.HasSuffix(name, ".json"):
		l.explainJSON(text)
	default:
		complete = l.readYAML(text)
	}
	if complete && len(l.entries) == l.earlier && l.job.Err() == nil {
		l.job.Warnf(path, 0, "the file holds no entries")
	}
	l.partial = l.partial || !complete || l.budget < 0
}

func readText(job *load.Job, path string, limit int) ([]byte, error) {
	file, err := job.Open(path)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if err = errors.Join(err, file.Close()); err != nil {
		return nil, fmt.Errorf("the file cannot be read to its end (%w); fetch or save it again", err)
	}
	if len(text) > limit {
		return nil, fmt.Errorf("the file holds more than %d MiB of text; split it, and name each part after `registry`",
			limit>>20)
	}
	return text, nil
}

var newline = []byte("\n")

// normalize returns UTF-8 with line feeds, and without the end mark of DOS.
func (l *loader) normalize(text []byte) []byte {
	text = bytes.TrimSuffix(text, []byte("\x1a"))
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), newline), []byte("\r"), newline)
	}
	if utf8.Valid(text) {
		return text
	}
	var decoded []byte
	warned := false
	for line := range bytes.Lines(text) { // one by one, for a line may have been pasted in
		if !warned && !utf8.Valid(line) {
			l.job.WarnNotUTF8(l.file, lineAt(decoded, len(decoded)), "name its own with `encoding`")
			warned = true
		}
		decoded = append(decoded, load.ToUTF8(line)...)
	}
	return decoded
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], newline) }

const (
	// entryOctets is about what an entry takes while files are read.
	entryOctets = 450
	// maxKeptPerOctet bounds the guess for a file whose later entries are much longer than its first.
	maxKeptPerOctet = 3
)

// noteProgress tells the collector how much the rest of a file will take, going by its first octets.
func (l *loader) noteProgress(done, size int) {
	keptPerOctet := float64(len(l.entries)-l.earlier) * entryOctets / float64(max(done, 1))
	l.pace.Expect(int(min(keptPerOctet, maxKeptPerOctet) * float64(size-done)))
}

// cancelled reports, as a fault, that the job is to end early.
func (l *loader) cancelled() bool {
	ctx := l.job.Context
	if ctx == nil || ctx.Err() == nil {
		return false
	}
	l.job.Faultf(l.file, 0, "%v", ctx.Err())
	return true
}
