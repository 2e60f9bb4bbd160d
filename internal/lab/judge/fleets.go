package judge

import (
	_ "embed" // For the fleet files.
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/lab/sim"
)

var (
	//go:embed fire.yaml
	fireText string
	//go:embed police.yaml
	policeText string
)

// variant is what the fleets of one run have in common.
type variant struct{ sealed, longTimers bool }

// timers are far shorter than the defaults, so that a run is short too.
func (v variant) timers() (tfe1, tfe2 time.Duration) {
	if v.longTimers {
		return 6 * time.Second, 2 * time.Second
	}
	return 4 * time.Second, time.Second
}

// fleets holds the fleets of one variant. In withoutGroup a mistake has put another group in the place of ops.
type fleets struct{ fire, withoutGroup, police *groupcfg.Fleet }

func loadFleets(dir string, v variant) (loaded fleets, err error) {
	tfe1, tfe2 := v.timers()
	for _, file := range []struct {
		fleet                **groupcfg.Fleet
		text, group, address string
	}{
		{&loaded.fire, fireText, "ops", "00F001"},
		{&loaded.withoutGroup, fireText, "other", "00F009"},
		{&loaded.police, policeText, "", ""},
	} {
		text := strings.NewReplacer(
			"TIMERS", fmt.Sprintf("tfe1: %v, tfe2: %v", tfe1, tfe2), "SEALED", strconv.FormatBool(v.sealed),
			"OPS", file.group, "ADDRESS", file.address,
		).Replace(file.text)
		path := filepath.Join(dir, "fleet.yaml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			return loaded, err
		}
		*file.fleet, err = sim.LoadFleet(path)
		if err != nil {
			return loaded, err
		}
	}
	return loaded, nil
}
