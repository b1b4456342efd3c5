package master

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dialtree/dialtree/internal/dnswire"
	"github.com/dialtree/dialtree/internal/load"
)

const (
	maxIncludeDepth = 32
	// maxIncludes ends files that each include the next many times over.
	maxIncludes = 100_000
)

func (p *parser) directive(tokens []token) error {
	name, arguments := tokens[0].text, tokens[1:]
	switch strings.ToUpper(string(name)) {
	case "$ORIGIN":
		if len(arguments) != 1 {
			return errors.New("$ORIGIN takes one name; write it like: $ORIGIN 3.4.e164.arpa. ; a comment")
		}
		return p.changeOrigin(arguments[0].text)
	case "$TTL":
		p.ttls.known = true // one fault is enough
		if len(arguments) != 1 {
			return errors.New("$TTL takes one time; write it like: $TTL 1h30m")
		}
		ttl, err := p.parseTTL(arguments[0].text)
		p.ttls = ttls{ttl, true, true}
		return err
	case "$INCLUDE":
		if len(arguments) != 1 && len(arguments) != 2 {
			return errors.New("$INCLUDE takes a file, and may take an origin; put a path with blanks in quotes")
		}
		return p.include(arguments)
	case "$GENERATE":
		return p.generate(arguments)
	}
	return fmt.Errorf("%s is not a directive; use $ORIGIN, $TTL, $INCLUDE or $GENERATE, with a blank after it", show(name))
}

func (p *parser) changeOrigin(text []byte) error {
	origin, relative, err := appendName(nil, text, p.origin)
	if err != nil {
		return fmt.Errorf("the origin %s: %w", show(text), err)
	}
	if relative && p.lacksDot(origin) {
		// Every name that follows would be out of reach. Reading on as meant avoids a run of faults.
		p.job.Faultf(p.at.File, p.at.Line, "the origin %s has no final dot, so it means %s; add the dot: %s.", show(text),
			dnswire.NameText(origin), text)
		origin = append(origin[:len(origin)-len(p.origin)], 0)
	}
	p.setOrigin(origin)
	return nil
}

func (p *parser) include(arguments []token) error {
	p.included++
	switch {
	case len(p.reading) > maxIncludeDepth:
		return fmt.Errorf("$INCLUDE is nested more than %d deep; include the files from one place", maxIncludeDepth)
	case p.included > maxIncludes:
		return fmt.Errorf("the zone has more than %d includes; join the files", maxIncludes)
	}
	outer := p.scope
	defer func() { p.scope = outer }()
	p.owner = slices.Clone(p.owner)
	if len(arguments) == 2 {
		if err := p.changeOrigin(arguments[1].text); err != nil {
			return err
		}
	}
	path, text, err := p.openIncluded(string(arguments[0].text))
	if err != nil {
		return fmt.Errorf("cannot include %s: %w", path, err)
	}
	file := identify(path)
	if slices.ContainsFunc(p.reading, func(other fs.FileInfo) bool { return os.SameFile(file, other) }) {
		return errors.Join(fmt.Errorf("%s is being read already, so including it makes a loop; remove this line", path),
			text.Close())
	}
	p.read(path, text)
	return nil
}

// identify returns nil, which is the same as no file, if path has just gone.
func identify(path string) fs.FileInfo {
	info, _ := os.Stat(path)
	return info
}

// openIncluded opens the first file that name may mean. The job watches those
// that were missing too, since making one changes the zone.
func (p *parser) openIncluded(name string) (string, io.ReadCloser, error) {
	paths := includePaths(name, p.at.File, p.top)
	// The file system has UTF-8 names even where the file's text is Windows-1252.
	if converted := string(load.ToUTF8([]byte(name))); converted != name {
		paths = append(paths, includePaths(converted, p.at.File, p.top)...)
	}
	var missing error
	for _, path := range paths {
		text, err := p.job.Open(path)
		if !errors.Is(err, fs.ErrNotExist) {
			return path, text, err
		}
		missing = err
	}
	return paths[0], nil, missing
}

// includePaths returns what name may mean. It is relative to the including file,
// as for the file plugin. BIND goes by its own directory, which may be the master
// file's, one above that from which name leads back to it, or the working directory.
func includePaths(name, including, top string) []string {
	if filepath.IsAbs(name) {
		return []string{name}
	}
	name = filepath.Clean(name)
	paths := []string{filepath.Join(filepath.Dir(including), name), filepath.Join(filepath.Dir(top), name)}
	first, _, nested := strings.Cut(name, string(filepath.Separator))
	for dir := filepath.Dir(top); nested && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if filepath.Base(dir) == first {
			paths = append(paths, filepath.Join(filepath.Dir(dir), name))
		}
	}
	return slices.Compact(append(paths, name))
}
