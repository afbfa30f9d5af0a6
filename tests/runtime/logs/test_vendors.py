"""One made-up cycle, under the headings and habits of each kind of logger."""

import numpy as np
import pytest

from support.charge_logs import ROWS, assert_holds_the_charge, clock, table

NEWARE = {"R": "Rest", "C": "CC Chg", "D": "CC DChg"}
WORDS = {"R": "Pause", "C": "Charge", "D": "Discharge"}
SHORT = {"R": "PAU", "C": "CHA", "D": "DCH"}


def nested(row, record):
    return (f",{row.step},{NEWARE[row.state]},00:10:00,0.1,3.5,3.6\n" if row.step_s == 10 else "") + record


LOGS = {
    "battery data format, labels": table(
        "Test Time / s,Voltage / V,Current / A,Unix Time / s,Cycle Count / 1,Ambient Temperature / degC",
        lambda r: f"{r.s},{r.v},{r.a},{1.7e9 + r.s},1,25",
    ),
    "arbin, old": table(
        "Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Cycle_Index,Current,Voltage,Charge_Capacity,dV/dt",
        lambda r: f"{r.n},{r.s},{1500000000 + r.s},,,,{r.a},{r.v},{r.ah},0",
    ),
    "arbin, new": table(
        "Data Point,Date Time,Test Time (s),Step Time (s),Cycle Index,Step Index,TC_Counter1,Current (A),Voltage (V),"
        "Power (W),dV/dt (V/s),dQ/dV (Ah/V),Aux_Temperature_1 (C),Aux_dT/dt_1 (C/s)",
        lambda r: f"{r.n},\t{r.when:%m/%d/%Y %H:%M:%S}.661,{r.s},{r.step_s},1,{r.step},0,{r.a},{r.v},1,0,,25,0",
    ),
    "arbin with probes on the one cell": table(
        "Date_Time,Test_Time(s),Voltage(V),Current(A),Aux_Voltage(V)_1,Aux_Voltage(V)_2,Aux_Temperature(°)_1",
        lambda r: f"{r.when},{r.s},{r.v},{r.a},{r.v + 0.1:.4f},0.1,25",
    ),
    "battery archive": table(
        "Date_Time,Test_Time (s),Cycle_Index,Current (A),Voltage (V),Environment_Temperature (C),Cell_Temperature (C)",
        lambda r: f"{r.when},{r.s},1.0,{r.a},{r.v},,",
    ),
    "maccor, days": table(
        "Today's Date:\t14 December 2020\nProcedure:\tA.000\nRec#\tCyc#\tStep\tTestTime\tStepTime\tAmps\tVolts\tState",
        lambda r: f"{r.n}\t0\t{r.step}\t  1d {clock(r.s, '.05')}\t  0d {clock(r.step_s)}\t{abs(r.a)}\t{r.v}\t{r.state}",
    ),
    "maccor, minutes": table(
        "Today's Date 04/04/2016  Date of Test:\t03/31/2016\t Filename:\tC:\\a.001\n"
        "Rec#\tCyc#\tStep\tTest (Min)\tStep (Min)\tAmp-hr\tWatt-hr\tAmps\tVolts\tState\tES\tDPt Time",
        lambda r: f"{r.n}\t0\t1\t{r.s / 60:.5f}\t{r.step_s / 60}\t0\t0\t{abs(r.a)}\t{r.v}\t{r.state}\t0\t{r.when:%T}",
    ),
    "maccor, thousands commas": table(
        "Rec\tCycle P\tCycle C\tStep\tTest Time (sec)\tStep Time (sec)\tCapacity\tCurrent\tVoltage\tMD\tDPT Time\t",
        lambda r: f"{r.n:,}\t1\t1\t1\t{r.s:,.2f}\t{r.step_s:,}\t0\t{abs(r.a)}\t{r.v}\t{r.state}\t{r.when:%x %r}\t",
    ),
    "maccor, csv": table(
        "Today's Date ,28-Nov-23\nRec,Cycle C,Step,Test Time (sec),Step Time (sec),Current,Voltage,DPT Time,Temp 1",
        lambda r: f"{r.n},1,{r.step},{r.s},{r.step_s},{r.a},{r.v},{r.when:%d-%b-%y %I:%M:%S %p},22.2",
    ),
    "neware, flat": table(
        "DataPoint,Cycle Index,Step Index,Step Type,Time,Cumulative Time,Current(mA),Voltage(V),Date,Power(W)",
        lambda r: f"{r.n},1,1,{NEWARE[r.state]},{clock(r.step_s)},{clock(r.s)},{r.a * 1000},{r.v},{r.when},0",
    ),
    "neware, layers": table(
        "Cycle Index,Chg. Cap.(Ah),Chg. Time\n,Step Index,Step Type,Step Time,Capacity(Ah),Volt.(V),End Voltage(V)"
        "\n,,DataPoint,Time,Total Time,Current(A),Voltage(V),V1(V),T1(?)\n1,0.7,01:00:00",
        lambda r: nested(r, f",,{r.n},{clock(r.step_s)},{clock(r.s)},{r.a},{r.v},0.0000,26.1"),
    ),
    "neware, old layers": table(
        'Cycle ID,"\tCap_Chg(mAh)"\n,"\tStep ID","\tStep Name","\tStep Time(h:min:s.ms)"\n,,"\tRecord ID",'
        '"\tTime(h:min:s.ms)","\tVoltage(V)","\tCurrent(mA)","\tTemperature(C)","\tRealtime"\n1,"\t700"',
        lambda r: nested(
            r, f',,"\t{r.n}","\t{clock(r.step_s, ".000")}","\t{r.v}","\t{r.a * 1000}","\t0.0","\t{r.when:%m/%d/%Y %T}"'
        ),
    ),
    "neware, step time alone": table(
        "Record Index,Status,Jump,Cycle,Step,Cur(mA),Voltage(mV),CapaCity(mAh),Relative Time(h:min:s.ms)",
        lambda r: f"{r.n},{NEWARE[r.state]},1,1,{r.step},{r.a * 1000},{r.v * 1000:.1f},0,{clock(r.step_s, '.000')}",
    ),
    "neware, chinese": table(
        "数据序号,循环号,工步类型,时间,总时间,电流(A),电压(V),绝对时间",
        lambda r: f"{r.n},1,恒流充电,{clock(r.step_s)},{clock(r.s)},{r.a},{r.v},{r.when}".replace(
            "充", "放" if r.a < 0 else "充"
        ),
    ).encode("gb18030"),
    "biologic": table(
        "EC-Lab ASCII FILE\nNb header lines : 6\nEwe ctrl range : min = 0,00 V, max = 5,00 V\nIs  0,000  100,000\n\n"
        "mode\tox/red\ttime/s\tcontrol/V/mA\tEwe/V\tdq/mA.h\tI Range\t<I>/mA\tCapacitance charge/µF\t",
        lambda r: f"1\t1\t{r.s:.9E}\t4.2\t{r.v:.7E}\t0\t41\t{r.a * 1000:.7E}\t0".replace(".", ","),
        end="\r\n",
    ).encode("cp1252"),
    "biologic, three electrodes": table(
        "time/s\tEwe/V\tEce/V\tEwe-Ece/V\tI/mA", lambda r: f"{r.s}\t{r.v + 0.1}\t0.1\t{r.v}\t{r.a * 1000}"
    ),
    "biologic, dates under a heading of seconds": table(
        "Ns\ttime/s\tEcell/V\tI/mA", lambda r: f"0\t{r.when:%m/%d/%Y %T}.7070\t{r.v}\t{r.a * 1000}"
    ),
    "novonix": table(
        "[Summary]\nNovonix HPC data file\n[Protocol]\n[0: Open_circuit_storage:]\n[End Protocol]\n[Data]\n"
        "Date and Time,Cycle Number,Step Number,Run Time (h), Step Time (h),Current (A),Potential (V),Capacity (Ah)",
        lambda r: f"{r.when:%m/%d/%Y %r},1,{r.step},{r.s / 3600:.7f},{r.step_s / 3600:.7f},{r.a},{r.v},{r.ah}",
    ),
    "digatron": table(
        "\n\nMeasurement ID,549\nComment,\0\nNominal Voltage,3.6\n\n"
        "Time Stamp,Step,Status,Prog Time,Step Time,Cycle,Voltage,Current,Temperature,\n,,,,,,[V],[A],[C],",
        lambda r: f"{r.when:%x %r},1,{SHORT[r.state]},{clock(r.s + 1e5, '.120')},{clock(r.step_s)},0,{r.v},{r.a},24,",
    ),
    "digatron, new": table(
        "Step,Status,Timestamp,Program Duration#s,Step Duration#s,Voltage#V,Current#A,AhCha#Ah,T1#degC",
        lambda r: f"{r.step},{SHORT[r.state]},{r.when}+02:00,{r.s},{r.step_s},{r.v},{r.a},0,25",
    ),
    "digatron, german": table(
        "Zeitstempel;Schritt;Zustand;Schrittdauer;Programmdauer;Spannung;Strom;AhAkku\n;;;;;[V];[A];[Ah]",
        lambda r: f"{r.when:%d.%m.%Y %H:%M};1;LAD;{clock(r.step_s)};{clock(r.s)};" + f"{r.v};{r.a};0".replace(".", ","),
    ),
    "basytec, tabs": table(
        "~Resultfile from Basytec Battery Test System\n~Start of Test: 19.06.2023 17:56:53\n~\n"
        "~Time[s]\tDataSet\tt-Step[s]\tt-Set[s]\tLine\tCommand\tU[V]\tI[A]\tAh[Ah]\tT1[°C]\tState",
        lambda r: f"{r.s}\t{r.n}\t{r.step_s}\t0\t3\t{WORDS[r.state]}\t{r.v}\t{r.a}\t0\t25\t3",
    ).encode("cp1252"),
    "basytec, spaces": table(
        "~Resultfile from Basytec Battery Test System\n~Time[h] DataSet t-Step[h] Command U[V] I[A] Ah-Step Cyc-Count",
        lambda r: f"{r.s / 3600:.9g} {r.n} {r.step_s / 3600} {WORDS[r.state]} {r.v} {r.a} 0 1",
    ),
    "landt": table(
        "Record\tCycle-Index\tTestTime\tStepTime\tVoltage/V\tCurrent/mA\tCapacity/mAh\tState",
        lambda r: f"{r.n}\t1\t0-{clock(r.s)}\t{clock(r.step_s)}\t{r.v}\t{abs(r.a) * 1000}\t0\t{r.state}_CC",
    ),
    "landt, csv": table(
        "cell model:,\ntest:,a\nchannel_index,cycle_index,step_index,date_time_iso_string,test_time_s,step_time_s,"
        "current_A,voltage_V,temperature_1_C,step_name",
        lambda r: f"{r.n},1,{r.step},{r.when:%m/%d/%Y %T},{r.s},{r.step_s},{r.a},{r.v},0,{WORDS[r.state]} CC,",
    ),
    "pec": table(
        "Test:,25205\nParameter names:,C-Rate (mAh),Mass (kg)\nTest,Cell,Cell ID,Instruction Name,Cycle,"
        "Total Time (Hours in hh:mm:ss.xxx),Load On Time (Hours in hh:mm:ss.xxx),Step Time (Seconds),Real Time,"
        "Voltage (mV),Current (mA),50% DoD (mV),Open Circuit Voltage 1 (mV),Temp (°C),",
        lambda r: f"5,1,a_6,Idle,0,{clock(r.s, '.002')},00:00:00.000,{r.step_s},{r.when},{r.v * 1e3},{r.a * 1e3},,,19,",
    ),
    "bitrode": table(
        'Test Name,A\n"Total Time, S",Cycle,Step,"Step time, S","Current, A","Voltage, V","Power, W",Mode',
        lambda r: f'="{clock(r.s, ".0")}",1,{r.step},="{clock(r.step_s, ".0")}",{r.a},{r.v},1,REST',
    ),
    "gamry": table(
        "EXPLAIN\nTAG\tPWR800_CHARGE\nCURVE\tTABLE\n\tPt\tT\tVf\tIm\tVu\tTemp\n\t#\ts\tV\tA\tV\tdeg C",
        lambda r: f"\t{r.n}\t{r.s}\t{r.v:.5E}\t{r.a:.5E}\t0\t25",
    ),
    "toyo": table(
        "0,0,1,0\n\n\nDate,Time,PassTime[Sec],Voltage[V],Current[mA],,Temp1[Deg],Condition,Mode",
        lambda r: f"{r.when:%Y/%m/%d,%T},{r.step_s:08},+{r.v},{abs(r.a) * 1000},,+25.1,1,{r.step}",
    ),
    "japanese": table(
        "日付,時刻,経過時間[Sec],電圧[V],電流[mA]", lambda r: f"{r.when:%Y/%m/%d,%T},{r.step_s},{r.v},{r.a * 1000}"
    ).encode("cp932"),
    "korean": table("시간(s),전압(V),전류(A)", lambda r: f"{r.s},{r.v},{r.a}").encode("cp949"),
    "german, with set points": table(
        "t (s),Sollstrom (A),Sollspannung (V),Iststrom (A),Istspannung (V)", lambda r: f"{r.s},1,4.2,{r.a},{r.v}"
    ),
    "repower": table(
        "Step ID,Step State,System Time,Relative Time(Sec),Voltage(V),Current(A),",
        lambda r: (
            "1 : 1 Still(1--60): 0.000Ah,,,,,,\n" * (r.step_s == 10) + f"1,Still,{r.when},{r.step_s},{r.v},{r.a},"
        ),
    ),
    "squidstat": table(
        "Elapsed Time (s),Working Electrode (V),Working Electrode vs. NHE (V),Current (A),Counter Electrode (V)",
        lambda r: f"{r.s},{r.v},{r.v + 0.2},{r.a},0",
    ),
    "zketech": table("Mode,Cutoff Volt\nC-CV,4.2V\n\nTime(S),Cur(A),Vol(V)", lambda r: f"{r.s},{abs(r.a)},{r.v}"),
    "hobby charger": table(
        "Time [hh:mm:ss.SSS];Voltage [---];Current [---]",
        lambda r: f"   0 {clock(r.s)},000;{r.v};{r.a}".replace(".", ","),
    ),
    "nasa": table(
        "Voltage_measured,Current_measured,Temperature_measured,Current_charge,Voltage_charge,Time",
        lambda r: f"{r.v},{r.a},24,1.5,4.8,{r.s}",
    ),
    "pybamm, discharge positive": table("Time [s],Current [A],Terminal voltage [V]", lambda r: f"{r.s},{-r.a},{r.v}"),
    "labview": table(
        "LabVIEW Measurement\t\n***End_of_Header***\t\nX_Value\tVoltage\tCurrent\tComment",
        lambda r: f"{r.s:.6f}\t{r.v}\t{r.a}",
    ),
    "microcontroller": table(
        "boot ok\nmillis, busVoltage_V, shuntVoltage_mV, current_mA",
        lambda r: f"{r.s * 1000}, {r.v}, 7.5, {r.a * 1000}",
    ),
    "charge and discharge currents apart": table(
        "Timestamp,Voltage (V),Charge Current (A),Discharge Current (A)",
        lambda r: f"{r.when:%FT%TZ},{r.v},{max(r.a, 0)},{max(-r.a, 0)}",
    ),
    "data frame with its index": table(",t,V,I", lambda r: f"{r.n},{r.s},{r.v},{r.a}"),
    "data frame from R": table('"time","voltage","current"', lambda r: f'"{r.n}",{r.s},{r.v},{r.a}'),
}


@pytest.mark.parametrize("vendor", LOGS)
def test_each_logger_gives_the_same_charge(read, vendor):
    log = read(LOGS[vendor])
    assert_holds_the_charge(log)
    assert len(log.cell_v) == 1
    np.testing.assert_allclose(log.current_a, [row.a for row in ROWS], atol=1e-6)


@pytest.mark.parametrize(
    ("heading", "scale"),
    [
        ("Cell{}", 1),
        ("cell {} mv", 1000),
        ("Cell 0{} Voltage", 1),
        ("Cell Voltage {} (mV)", 1000),
        ("cell_v_{}", 1),
        ("cell_{}_v", 1),
        ("cell_voltage_{}_volt", 1),
        ("cellVoltages[{}]", 1000),
        ("V{}", 1),
        ("U_Zelle{} [V]", 1),
        ("sensor.jk_bms_cell_voltage_{}", 1),
        ("Cell #{} (V)", 1),
        ("单体电压{}", 1000),
    ],
)
def test_a_pack_log_gives_each_cell_in_order_and_leaves_out_the_total(read, heading, scale):
    cells = ",".join(heading.format(number) for number in (1, 3, 2, 4))
    log = read(
        table(
            f"Date,Time,Pack Voltage,Current,SOC,Max Cell Voltage,{cells},Temp1,Temp2",
            lambda r: (
                f"{r.when:%F,%T},{3 * r.v:.2f},{r.a},50,{r.v + 0.02:.4f},"
                + ",".join(f"{(r.v + offset_v) * scale:.4f}" for offset_v in (0, 0.02, 0.01))
                + ",0,21,22"
            ),
        )
    )
    assert_holds_the_charge(log)
    np.testing.assert_allclose(log.cell_v[:, 0] - ROWS[0].v, [0, 0.01, 0.02], atol=1e-6)
    assert log.charges()[0].temperature_c == 21


@pytest.mark.parametrize("heading", ["M{} Cell {}", "Cell {}.{} (V)", "module_{}_cell_{}_voltage"])
def test_the_cells_of_all_modules_are_read_in_order(read, heading):
    places = [(11, 1), (1, 11), (1, 2), (2, 1)]
    cells = ",".join(heading.format(*place) for place in places)
    log = read(table(f"time_s,current_a,{cells}", lambda r: f"{r.s},{r.a},3.4,3.2,3.1,3.3"))
    assert log.cell_v[:, 0].tolist() == [3.1, 3.2, 3.3, 3.4]


@pytest.mark.parametrize("other", ["Open Cell Voltage {}", "SOC Cell {}", "Balance Cell {}", "Resistance Cell {}"])
def test_other_figures_for_each_cell_are_not_taken_for_its_voltage(read, other):
    header = f"time_s,current_a,{other.format(1)},{other.format(2)},Cell 1,Cell 2"
    assert_holds_the_charge(read(table(header, lambda r: f"{r.s},{r.a},1,1,{r.v},{r.v}")))


@pytest.mark.parametrize("unused", [0, 65535, ""])
def test_unused_slots_are_left_out_with_a_note(read, unused):
    log = read(table("time_s,current_a,Cell 1,Cell 2,Cell 3", lambda r: f"{r.s},{r.a},{r.v},{r.v},{unused}"))
    assert len(log.cell_v) == 2
    assert "'Cell 3'" in log.repairs[0]


def test_the_first_of_duplicate_columns_is_used(read):
    text = table(
        "milliseconds,current,cell 1 mv,cell 2 mv,milliseconds,current,cell 1 mv,cell 2 mv",
        lambda r: f"{r.s * 1000},{r.a},{r.v * 1000:.1f},{r.v * 1000:.1f},{r.s * 1000 + 900},0,3100,3100",
    )
    assert_holds_the_charge(read(text))
