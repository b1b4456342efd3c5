package load

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// IsGlob reports whether path is a glob pattern. It is not, if a file has exactly that name.
func IsGlob(path string) bool { return strings.ContainsAny(path, "*?[") && !stat(path).stamp.exists }

// Glob returns the files that match pattern, in the order of CompareNames.
// A file that comes or goes later counts as a change of the Job's Files.
func (j *Job) Glob(pattern string) []string {
	listing := File{Path: pattern, isGlob: true}.again()
	j.Files = append(j.Files, listing)
	return slices.Clone(listing.matches)
}

func glob(pattern string) []string {
	folder, name := filepath.Split(pattern)
	folders := []string{filepath.Clean(folder)}
	if IsGlob(folders[0]) {
		folders, _ = filepath.Glob(folders[0]) // A malformed pattern matches nothing.
	}
	var paths []string
	for _, folder := range folders {
		entries, _ := os.ReadDir(folder) // So does a folder that is not there yet.
		for _, entry := range entries {
			matched, _ := filepath.Match(name, entry.Name())
			if (matched || entry.Name() == name) && !entry.IsDir() && (!IsHidden(entry.Name()) || IsHidden(name)) {
				paths = append(paths, filepath.Join(folder, entry.Name()))
			}
		}
	}
	slices.SortFunc(paths, CompareNames)
	return paths
}

// IsHidden is true of the names that rsync, editors and Excel give to their working files.
func IsHidden(name string) bool { return strings.HasPrefix(name, ".") || strings.HasPrefix(name, "~$") }

// CompareNames orders names by their octets, but runs of digits as numbers: day-9 comes before day-10.
// Extensions only break a tie, so that a correction such as day-9-corr.csv comes after day-9.csv.
func CompareNames(a, b string) int {
	return cmp.Or(compareNaturally(withoutExtension(a), withoutExtension(b)), compareNaturally(a, b))
}

// withoutExtension removes an ending such as .csv or .csv.gz. An ending with a digit is part of the name.
func withoutExtension(name string) string {
	if packed := filepath.Ext(name); strings.EqualFold(packed, ".gz") || strings.EqualFold(packed, ".zip") {
		name = strings.TrimSuffix(name, packed)
	}
	extension := filepath.Ext(name)
	if len(extension) > len(".xlsx") || strings.ContainsAny(extension, "0123456789") {
		return name
	}
	return strings.TrimSuffix(name, extension)
}

func compareNaturally(a, b string) int {
	for x, y := a, b; x != "" && y != ""; {
		xRun, yRun := leadingDigits(x), leadingDigits(y)
		if xRun == "" || yRun == "" {
			xRun, yRun = x[:1], y[:1]
			if xRun != yRun {
				return strings.Compare(xRun, yRun)
			}
		}
		xValue, yValue := strings.TrimLeft(xRun, "0"), strings.TrimLeft(yRun, "0")
		if order := cmp.Or(cmp.Compare(len(xValue), len(yValue)), strings.Compare(xValue, yValue)); order != 0 {
			return order
		}
		x, y = x[len(xRun):], y[len(yRun):]
		if (x == "") != (y == "") {
			return cmp.Compare(len(x), len(y))
		}
	}
	return strings.Compare(a, b)
}

func leadingDigits(text string) string {
	return text[:len(text)-len(strings.TrimLeft(text, "0123456789"))]
}
