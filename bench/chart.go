package main

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// The chart's measures, in pixels.
const (
	margin      = 16
	labelWidth  = 130
	panelWidth  = 230
	longestBar  = 165
	lineHeight  = 22
	barHeight   = 14
	titleHeight = 2 * lineHeight
)

// chart draws a panel of bars for each charted column, a table to a line. It returns "" if there is none.
func chart(tables []*table) string {
	var body strings.Builder
	width, top := 0, margin
	for _, t := range tables {
		if len(t.Charted) == 0 {
			continue
		}
		drawText(&body, margin, top, `font-weight="bold"`, t.Title)
		for i, r := range t.Rows {
			drawText(&body, margin, top+titleHeight+i*lineHeight, "", r.Label)
		}
		for i, column := range t.Charted {
			drawPanel(&body, t, column, margin+labelWidth+i*panelWidth, top)
		}
		width = max(width, 2*margin+labelWidth+len(t.Charted)*panelWidth)
		top += titleHeight + len(t.Rows)*lineHeight + margin
	}
	if width == 0 {
		return ""
	}
	return fmt.Sprintf(
		`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="white"/>
%s</svg>
`, width, top, body.String())
}

func drawPanel(body *strings.Builder, t *table, column string, left, top int) {
	drawText(body, left, top+lineHeight, `fill="#555"`, column)
	largest := math.SmallestNonzeroFloat64
	for _, r := range t.Rows {
		if value := r.median(column); value > largest {
			largest = value
		}
	}
	for i, r := range t.Rows {
		y, value, length := top+titleHeight+i*lineHeight, r.median(column), 0
		if !math.IsNaN(value) {
			colour := "#a8b0b8"
			if strings.HasPrefix(r.Label, fastpath.label) {
				colour = "#1f6fb2"
			}
			length = max(1, int(longestBar*value/largest))
			fmt.Fprintf(body, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/>`+"\n", left, y, length, barHeight, colour)
		}
		drawText(body, left+length+5, y, "", figure(value))
	}
}

func drawText(body *strings.Builder, left, top int, attributes, text string) {
	fmt.Fprintf(body, `<text x="%d" y="%d" %s>%s</text>`+"\n", left, top+barHeight-2, attributes, html.EscapeString(text))
}
