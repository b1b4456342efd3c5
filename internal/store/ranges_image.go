package store

import "slices"

// WriteImage writes r: its distinct values, then the rows and the spans of each length.
func (r *Ranges[V]) WriteImage(w *ImageWriter) {
	var values interner
	var lists [][]Span[V]
	for length := range r.spans {
		lists = append(lists, r.rows[length], r.spans[length])
	}
	var indexes []valueIndex
	for _, spans := range lists {
		for _, span := range spans {
			indexes = append(indexes, values.intern(string(span.Value)))
		}
	}
	values.writeImage(w)
	for _, spans := range lists {
		w.Int(len(spans))
		for i, span := range spans {
			w.Uint(uint64(span.First))
			w.Uint(uint64(span.Last))
			w.Uint(span.Width)
			w.Uint(uint64(span.RowFirst))
			w.Uint(span.order)
			w.Uint(uint64(indexes[i]))
		}
		indexes = indexes[len(spans):]
	}
}

// ReadRanges reads what Ranges.WriteImage wrote.
func ReadRanges[V ~string](r *ImageReader) Ranges[V] {
	values := readArena(r)
	var ranges Ranges[V]
	for length := range ranges.spans {
		rows := readSpans[V](r, &values.arena, length)
		for i := 1; i < len(rows); i++ {
			r.Require(compareSpans(rows[i-1], rows[i]) < 0)
		}
		spans := readSpans[V](r, &values.arena, length)
		for i := 1; i < len(spans); i++ {
			r.Require(spans[i-1].Last < spans[i].First)
		}
		if slices.Equal(rows, spans) {
			spans = rows // They share their memory, as flatten left them.
		}
		ranges.rows[length], ranges.spans[length] = rows, spans
	}
	if r.err != nil {
		return Ranges[V]{}
	}
	return ranges
}

func readSpans[V ~string](r *ImageReader, values *arena, length int) []Span[V] {
	var spans []Span[V]
	for range r.Count() {
		var span Span[V]
		span.First = r.Number()
		span.Last = r.Number()
		span.Width = r.Uint()
		span.RowFirst = r.Number()
		span.order = r.Uint()
		index := r.Uint()
		inOrder := span.First.Len() == length && span.Last.Len() == length && span.First <= span.Last
		if !r.Require(inOrder && index < uint64(len(values.refs))) {
			return nil
		}
		span.Value = V(values.at(valueIndex(index)))
		spans = append(spans, span)
	}
	return spans
}
