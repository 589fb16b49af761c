package runlog

import "fmt"

// Reason says why a command ran for real. Programs match on it, so a released
// value never changes.
type Reason string

// Why a command missed, although its result could be stored.
const (
	FirstRun     Reason = "first_run"
	CommandDiff  Reason = "command_differs"
	VariableDiff Reason = "variable_differs"
	InputChanged Reason = "input_changed"
	SettingDiff  Reason = "setting_differs"
	PathBakedIn  Reason = "path_baked_in"
	Expired      Reason = "expired"
	EntryDamaged Reason = "entry_damaged"
	ReplayFailed Reason = "replay_failed"
	VerifyDiff   Reason = "verify_differs"
)

// Why a command's result was not stored.
const (
	Failed        Reason = "failed"
	Interrupted   Reason = "interrupted"
	Network       Reason = "network"
	Clock         Reason = "clock"
	SpecialFile   Reason = "special_file"
	StandardInput Reason = "standard_input"
	Descriptor    Reason = "inherited_descriptor"
	Raced         Reason = "changed_during_run"
	Unmodelled    Reason = "unmodelled"
	TooLarge      Reason = "too_large"
	StoreFailed   Reason = "store_failed"
)

// Cause is a Reason with the particulars, such as "src/a.h changed".
type Cause struct {
	Reason Reason `json:"reason"`
	Detail string `json:"detail"`
}

// Because formats a Cause.
func Because(r Reason, format string, args ...any) *Cause {
	return &Cause{r, fmt.Sprintf(format, args...)}
}
