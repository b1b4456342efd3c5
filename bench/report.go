package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dialtree/dialtree/internal/testenv/daemon"
)

// A report is the outcome of one scenario.
type report struct {
	Scenario string   `json:"scenario"`
	Command  string   `json:"command"`
	Machine  string   `json:"machine"`
	Failure  string   `json:"failure,omitempty"`
	Tables   []*table `json:"tables"`
}

// A table keeps every sample, and shows the median of each cell.
type table struct {
	Title   string   `json:"title"`
	Columns []string `json:"columns"`
	Rows    []*row   `json:"rows"`
	Charted []string `json:"charted,omitempty"` // columns
}

type row struct {
	Label   string               `json:"label"`
	Samples map[string][]float64 `json:"samples"` // by column
	Note    string               `json:"note,omitempty"`
}

// table adds a table to the running scenario's report.
func (b *bench) table(title string, columns ...string) *table {
	t := &table{Title: title, Columns: columns}
	b.tables = append(b.tables, t)
	return t
}

func (t *table) find(label string) *row {
	if at := slices.IndexFunc(t.Rows, func(r *row) bool { return r.Label == label }); at >= 0 {
		return t.Rows[at]
	}
	return nil
}

// row returns the row of that label, which it adds if need be.
func (t *table) row(label string) *row {
	if t.find(label) == nil {
		t.Rows = append(t.Rows, &row{Label: label, Samples: map[string][]float64{}})
	}
	return t.find(label)
}

// add records a sample, unless it is the outcome of a division by zero.
func (r *row) add(column string, value float64) {
	if !math.IsNaN(value) && !math.IsInf(value, 0) {
		r.Samples[column] = append(r.Samples[column], value)
	}
}

// median is NaN if there are no samples, or no row.
func (r *row) median(column string) float64 {
	if r == nil || len(r.Samples[column]) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(r.Samples[column]))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// addRatios fills the column into with each row's median of column, over that of the row base.
func (t *table) addRatios(into, column, base string) {
	for _, r := range t.Rows {
		r.add(into, r.median(column)/t.find(base).median(column))
	}
}

// figure gives three significant digits, or all of a whole number.
func figure(value float64) string {
	switch size := math.Abs(value); {
	case math.IsNaN(value):
		return "–"
	case size >= 1000:
		text := strconv.FormatFloat(value, 'f', 0, 64)
		for at := len(text) - 3; at > 0 && text[at-1] != '-'; at -= 3 {
			text = text[:at] + "," + text[at:]
		}
		return text
	case value == math.Trunc(value):
		return strconv.Itoa(int(value))
	default:
		return strconv.FormatFloat(value, 'f', 2-int(math.Floor(math.Log10(size))), 64)
	}
}

func (t *table) markdown() string {
	var text, notes strings.Builder
	fmt.Fprintf(&text, "### %s\n\n| | %s |\n| --- |%s\n", t.Title, strings.Join(t.Columns, " | "),
		strings.Repeat(" ---: |", len(t.Columns)))
	for _, r := range t.Rows {
		fmt.Fprintf(&text, "| %s |", r.Label)
		for _, column := range t.Columns {
			fmt.Fprintf(&text, " %s |", figure(r.median(column)))
		}
		text.WriteByte('\n')
		if r.Note != "" {
			fmt.Fprintf(&notes, "\n%s: %s\n", r.Label, r.Note)
		}
	}
	return text.String() + notes.String()
}

func (r report) markdown() string {
	text := fmt.Sprintf("## %s\n\n`%s` on %s.\n", r.Scenario, r.Command, r.Machine)
	for _, t := range r.Tables {
		text += "\n" + t.markdown()
	}
	if r.Failure != "" {
		text += "\n**Failed:** " + r.Failure + "\n"
	}
	return text
}

func (r report) save(dir string) error {
	base := filepath.Join(dir, r.Scenario)
	encoded, err := json.MarshalIndent(r, "", " ")
	err = errors.Join(err, daemon.ReplaceFile(base+".json", string(encoded)+"\n"),
		daemon.ReplaceFile(base+".md", r.markdown()))
	if svg := chart(r.Tables); svg != "" {
		err = errors.Join(err, daemon.ReplaceFile(base+".svg", svg))
	}
	return err
}
