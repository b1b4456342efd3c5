package delimited

import "bytes"

// HoldBackLastLine keeps the last line that is not blank from Scan, for LastLine to return.
// Call it before the first Scan.
func (s *Scanner) HoldBackLastLine() {
	s.holdsBack = true
	s.cutLastLine()
}

// LastLine returns the line that was held back, without the blanks around it.
// It is known once Unread says that it has all the rest, and is empty if the text has no line.
func (s *Scanner) LastLine() []byte { return s.lastLine }

// cutLastLine takes the last line out of the window, if the text's end is there. Scan cannot
// have passed that line: until the end is in sight, the window holds more than the longest row.
func (s *Scanner) cutLastLine() {
	if !s.holdsBack || s.source != nil {
		return
	}
	for len(s.window) > 0 && len(s.lastLine) == 0 {
		text := bytes.TrimRight(s.window, "\r\n")
		start := bytes.LastIndexAny(text, "\r\n") + 1
		s.window = text[:start]
		// A spreadsheet saves an empty row as its delimiters.
		if line := Trim(text[start:]); len(Trim(bytes.Trim(line, Usual+` "`))) > 0 {
			s.lastLine = line
		}
	}
}
