package config

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestTheManualsPair(t *testing.T) {
	page, err := os.ReadFile("../../../../docs/standby.md")
	if err != nil {
		t.Fatal(err)
	}
	_, example, _ := strings.Cut(string(page), "```yaml\n")
	example, _, _ = strings.Cut(example, "```")
	t.Setenv("XRSBC_HA_SECRET", "of-sixteen-letters")
	cfg := mustParse(t, example+"ng: {listen: 127.0.0.1:2223}\n")
	if got := fmt.Sprint(cfg.HA.Addresses); got != "[198.51.100.10]" || cfg.HA.Secret != "of-sixteen-letters" || !cfg.Media.Paired {
		t.Errorf("got %+v", cfg.HA)
	}
}

func TestHAProblems(t *testing.T) {
	const redis = "\nredis: {url: redis://127.0.0.1}"
	for section, want := range map[string]string{
		`{secret: hunter2-hunter2-hunter2}` + redis:               "name the pair",
		`{group: edge, secret: hunter2}` + redis:                  "ha.secret: write at least 16",
		`{group: edge}` + redis:                                   "ha.secret: write at least 16",
		`{group: "a}b", secret: hunter2-hunter2-hunter2}` + redis: "ha.group: write up to 64",
		`{group: edge, secret: hunter2-hunter2-hunter2}`:          "set redis.url",
	} {
		_, err := Parse("sbc.yaml", []byte(pair+"ha: "+section))
		if problems := problemsOf(t, err); len(problems) != 1 || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want only %q, and no secret", section, err, want)
		}
	}
}
