package registration

import (
	"bytes"
	"errors"
	"io"

	"go.yaml.in/yaml/v3"
)

func (l *loader) readYAML(text []byte) bool {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for !l.cancelled() {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return true
		}
		if err != nil {
			l.job.Faultf(l.file, 0, "%v", err)
			break
		}
		l.document(document.Content[0])
	}
	return false
}
