package load

import "github.com/dialtree/dialtree/internal/store"

// Imaged only builds. It goes with its last caller, in package table.
type Imaged[T any] struct {
	Settings   string
	Build      func() (value T, entries int)
	WriteImage func(T, *store.ImageWriter)
	ReadImage  func(*store.ImageReader) T
}

// Load builds the value.
func (m Imaged[T]) Load(*Job) T {
	value, _ := m.Build()
	return value
}
