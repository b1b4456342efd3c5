package load

import (
	"fmt"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/logs"
)

const progressInterval = 2 * time.Second

// A Progress follows the reading of one or more files, or of a database's table.
type Progress struct {
	subject         string
	paths           []string
	inRows          bool // The next two count rows, and size is an estimate. Else they count octets.
	size, done      int64
	began, reported time.Time
}

func newProgress(subject string, size int64) *Progress {
	now := time.Now()
	return &Progress{subject: subject, size: size, began: now, reported: now}
}

// NewRowProgress starts to report the progress of reading rows. The expected count is 0 if it is unknown.
func NewRowProgress(subject string, estimate int64) *Progress {
	p := newProgress(subject, estimate)
	p.inRows = true
	return p
}

// Expect has the progress of these files reported as a whole, under one name.
func (j *Job) Expect(subject string, paths []string) {
	j.expected = newProgress(subject, 0)
	j.expected.paths = slices.Sorted(slices.Values(paths))
	for _, path := range paths {
		j.expected.size += stat(path).size()
	}
}

func (j *Job) progressOf(file File) *Progress {
	if j.expected != nil {
		if _, ok := slices.BinarySearch(j.expected.paths, file.Path); ok {
			return j.expected
		}
	}
	return newProgress(file.Path, file.size())
}

func (f File) size() int64 { return f.stamp.size }

// Advance counts octets or rows, and now and then tells report, which may be nil.
func (p *Progress) Advance(count int, report func(line string)) {
	p.done += int64(count)
	if report != nil && count > 0 && time.Since(p.reported) > progressInterval {
		p.reported = time.Now()
		report(p.line(time.Since(p.began)))
	}
}

func (p *Progress) line(elapsed time.Duration) string {
	if p.inRows && p.done >= p.size {
		return logs.Printable(fmt.Sprintf("%s: read %d rows; after an ANALYZE, the share is shown too", p.subject, p.done))
	}
	size := max(p.size, p.done, 1)
	whole := fmt.Sprintf("%d MB", size/1e6)
	if p.inRows {
		whole = fmt.Sprintf("some %d rows", size)
	}
	share := float64(max(p.done, 1)) / float64(size)
	left := time.Duration(float64(elapsed) * (1 - share) / share).Round(time.Second)
	return logs.Printable(fmt.Sprintf("%s: read %d%% of %s, about %s left",
		p.subject, 100*p.done/size, whole, max(left, time.Second)))
}
