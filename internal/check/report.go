package check

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"sync"

	"github.com/dialtree/dialtree/internal/load"
)

// maxListed is how many faults, and how many warnings, are listed for one Job.
const maxListed = 10_000

// Report is the outcome of a check.
type Report struct {
	Faults   []load.Fault `json:"faults"`
	Warnings []load.Fault `json:"warnings"`
	// Notes tell of valid data that one kind of client cannot use. They never fail a check.
	Notes []load.Fault `json:"notes,omitempty"`
	// The counts include those that are not listed.
	FaultCount   int `json:"faultCount"`
	WarningCount int `json:"warningCount"`

	Counts []ZoneCounts  `json:"zones"`
	Tables []TableCounts `json:"tables"`

	jobs []*load.Job
}

// ZoneCounts says what one zone holds.
type ZoneCounts struct {
	Origin  string         `json:"origin"`
	Serial  uint32         `json:"serial"`
	Trees   []TreeCounts   `json:"trees"`
	Clients []ClientCounts `json:"clients,omitempty"`
}

// TreeCounts says what one tree of a zone publishes.
type TreeCounts struct {
	Label       string `json:"label"`       // of the branch; "" for the user tree
	Numbers     uint64 `json:"numbers"`     // each once, however many sources list it
	Prefixes    uint64 `json:"prefixes"`    // open-ended table rows
	Wildcards   uint64 `json:"wildcards"`   // of the master file
	Delegations uint64 `json:"delegations"` // and DNAMEs
}

// Job returns a new Job whose faults and warnings end up in the report.
func (r *Report) Job() *load.Job {
	job := &load.Job{Listed: maxListed}
	r.jobs = append(r.jobs, job)
	return job
}

// Warn adds warnings that a server logs at its start too.
func (r *Report) Warn(warnings ...load.Fault) {
	job := r.Job()
	for _, w := range warnings {
		job.Warnf(w.File, w.Line, "%s", w.Message)
	}
}

func (r *Report) note(at load.Place, message string) {
	note := load.Fault{File: at.File, Line: at.Line, Message: message}
	if !slices.Contains(r.Notes, note) {
		r.Notes = append(r.Notes, note)
	}
}

// Fail reports err, unless it is nil, as one fault or as the faults that it holds.
func (r *Report) Fail(err error) {
	var many *load.Faults
	var one load.Fault
	joined, isJoined := err.(interface{ Unwrap() []error })
	switch {
	case err == nil:
	case isJoined:
		for _, part := range joined.Unwrap() {
			r.Fail(part)
		}
	case errors.As(err, &many):
		r.Job().Faults = *many
	case errors.As(err, &one):
		r.Job().Faultf(one.File, one.Line, "%s", one.Message)
	default:
		r.failWithText(err.Error())
	}
}

// caddyError is the form in which Caddy and the stock plugins name a line.
var caddyError = regexp.MustCompile(`^(plugin/\w+: )?(.+?):(\d+) - (?:Error during parsing: )?(.*)$`)

func (r *Report) failWithText(text string) {
	parts := caddyError.FindStringSubmatch(text)
	if parts == nil {
		r.Job().Faultf("", 0, "%s", text)
		return
	}
	line, _ := strconv.Atoi(parts[3])
	r.Job().Faultf(parts[2], line, "%s%s", parts[1], parts[4])
}

// gather lists what the jobs found. A file that several zones share is read for
// each, but its faults are told once.
func (r *Report) gather() {
	seen := make(map[load.Fault]bool)
	merge := func(listed []load.Fault, count int, found load.Faults) ([]load.Fault, int) {
		fresh := slices.DeleteFunc(slices.Clone(found.Listed), func(f load.Fault) bool { return seen[f] })
		for _, fault := range fresh {
			seen[fault] = true
		}
		return append(listed, fresh...), count + found.Count - len(found.Listed) + len(fresh)
	}
	for _, job := range r.jobs {
		r.Faults, r.FaultCount = merge(r.Faults, r.FaultCount, job.Faults)
		r.Warnings, r.WarningCount = merge(r.Warnings, r.WarningCount, job.Warnings)
	}
	r.jobs = nil
}

// Caddy calls the plugins' setup functions with nothing of ours, so they reach a
// running check through this.
var offers struct {
	sync.Mutex
	subjects *[]func(*Report) // nil unless Collect is parsing
}

// collecting lets one Collect run at a time.
var collecting sync.Mutex

// Offer gives a running check something to do once the Corefile is parsed.
// In a server it does nothing. A subject must bind nothing and write nothing.
func Offer(subject func(*Report)) {
	offers.Lock()
	defer offers.Unlock()
	if offers.subjects != nil {
		*offers.subjects = append(*offers.subjects, subject)
	}
}

// Collect calls parse, which runs the plugins' setup functions, and then each
// subject that they offered. An error from parse is the report's first fault.
func Collect(parse func() error) *Report {
	collecting.Lock()
	defer collecting.Unlock()
	direct := func(to *[]func(*Report)) {
		offers.Lock()
		defer offers.Unlock()
		offers.subjects = to
	}
	var subjects []func(*Report)
	direct(&subjects)
	err := parse()
	direct(nil)

	r := &Report{Faults: []load.Fault{}, Warnings: []load.Fault{}, Counts: []ZoneCounts{}, Tables: []TableCounts{}}
	r.Fail(err)
	for _, subject := range subjects {
		subject(r)
	}
	r.gather()
	return r
}
