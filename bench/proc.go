package main

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// tick is the unit of the times in /proc/PID/stat.
const tick = 10 * time.Millisecond

// procField returns what follows "name:" in a file of /proc, or "".
func procField(path, name string) string {
	text, _ := os.ReadFile(path) // a process may have ended
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// megabytes reads a field in KiB, and returns it in units of a million bytes.
func megabytes(path, name string) float64 {
	kibibytes, _ := strconv.ParseFloat(strings.TrimSuffix(procField(path, name), " kB"), 64)
	return kibibytes * 1024 / 1e6
}

func memoryIsShort() bool { return megabytes("/proc/meminfo", "MemAvailable") < 700 }

func describeMachine() string {
	return fmt.Sprintf("%d cores of %s, %.0f GB, %s", runtime.NumCPU(), procField("/proc/cpuinfo", "model name"),
		megabytes("/proc/meminfo", "MemTotal")/1000, runtime.Version())
}

// processes returns the CPU time of each process of the server, by its folder in /proc. NSD has three.
func (s *server) processes() map[string]time.Duration {
	const groupField, userField, systemField = 2, 11, 12 // counted after the command's name
	times := map[string]time.Duration{}
	paths, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range paths {
		text, _ := os.ReadFile(path)
		fields := strings.Fields(string(text[strings.LastIndexByte(string(text), ')')+1:]))
		if len(fields) > systemField && fields[groupField] == strconv.Itoa(s.PID()) {
			user, _ := strconv.Atoi(fields[userField])
			system, _ := strconv.Atoi(fields[systemField])
			times[filepath.Dir(path)] = time.Duration(user+system) * tick
		}
	}
	return times
}

// cpuTime is the server's user and system time so far.
func (s *server) cpuTime() (total time.Duration) {
	for _, used := range s.processes() {
		total += used
	}
	return total
}

// memory is the server's resident size in MB, with what its processes share counted once.
func (s *server) memory() float64 {
	var private, files float64
	for dir := range s.processes() {
		private += megabytes(dir+"/smaps_rollup", "Pss_Anon") + megabytes(dir+"/smaps_rollup", "Pss_Shmem")
		files = max(files, megabytes(dir+"/status", "RssFile"))
	}
	return private + files
}

// peakMemory is the most, in MB, that any one of the server's processes has had resident.
func (s *server) peakMemory() (peak float64) {
	for dir := range s.processes() {
		peak = max(peak, megabytes(dir+"/status", "VmHWM"))
	}
	return peak
}
