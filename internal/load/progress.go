package load

import (
	"fmt"
	"slices"
	"time"

	"github.com/dialtree/dialtree/internal/logs"
)

const progressInterval = 2 * time.Second

// A progress follows the reading of one or more files.
type progress struct {
	subject         string
	paths           []string
	size, done      int64
	began, reported time.Time
}

func newProgress(subject string, size int64) *progress {
	now := time.Now()
	return &progress{subject: subject, size: size, began: now, reported: now}
}

// Expect has the progress of these files reported as a whole, under one name.
func (j *Job) Expect(subject string, paths []string) {
	j.expected = newProgress(subject, 0)
	j.expected.paths = slices.Sorted(slices.Values(paths))
	for _, path := range paths {
		j.expected.size += stat(path).size()
	}
}

func (j *Job) progressOf(file File) *progress {
	if j.expected != nil {
		if _, ok := slices.BinarySearch(j.expected.paths, file.Path); ok {
			return j.expected
		}
	}
	return newProgress(file.Path, file.size())
}

func (f File) size() int64 {
	if f.info == nil {
		return 0
	}
	return f.info.Size()
}

// advance counts octets, and now and then tells report, which may be nil.
func (p *progress) advance(octets int, report func(line string)) {
	p.done += int64(octets)
	if report != nil && octets > 0 && time.Since(p.reported) > progressInterval {
		p.reported = time.Now()
		report(p.line(time.Since(p.began)))
	}
}

func (p *progress) line(elapsed time.Duration) string {
	size := max(p.size, p.done, 1)
	share := float64(max(p.done, 1)) / float64(size)
	left := time.Duration(float64(elapsed) * (1 - share) / share).Round(time.Second)
	return logs.Printable(fmt.Sprintf("%s: read %d%% of %d MB, about %s left",
		p.subject, 100*p.done/size, size/1e6, max(left, time.Second)))
}
