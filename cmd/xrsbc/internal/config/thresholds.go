package config

import "github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"

// LoadThresholds returns the thresholds of each trunk, as far as they can be read.
// Like LoadStore, it needs neither the server's keys nor its environment.
func LoadThresholds(path string) map[string]threshold.Limits {
	data, _ := readFile(path) // LoadStore reports a file that cannot be read.
	f, _ := newLoader(path).read(data, Flags{})
	all := map[string]threshold.Limits{}
	for name, t := range f.Trunks {
		all[name] = threshold.Limits(t.Thresholds)
	}
	return all
}
