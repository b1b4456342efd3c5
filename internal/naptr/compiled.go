package naptr

import (
	"regexp"
	"sync"
)

// maxCompiled bounds the memory for patterns. A table has only one, whatever its rows.
const maxCompiled = 1024

// A compiledPattern is a pattern that is ready to match.
type compiledPattern struct {
	matcher *regexp.Regexp
	groups  int
}

// compiled keeps patterns by their text, since compiling one costs several times as much as a whole lookup.
var compiled struct {
	sync.RWMutex
	patterns map[string]compiledPattern
}

func compilePattern(text []byte) (compiledPattern, error) {
	compiled.RLock()
	known, ok := compiled.patterns[string(text)]
	compiled.RUnlock()
	if ok {
		return known, nil
	}
	p, err := parsePattern(text)
	if err != nil {
		return compiledPattern{}, err
	}
	matcher, err := p.compile()
	if err != nil {
		return compiledPattern{}, err
	}
	compiled.Lock()
	defer compiled.Unlock()
	if compiled.patterns == nil || len(compiled.patterns) == maxCompiled {
		compiled.patterns = make(map[string]compiledPattern)
	}
	compiled.patterns[string(text)] = compiledPattern{matcher, p.groups}
	return compiledPattern{matcher, p.groups}, nil
}
